//go:build linux

package container

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

// A spawnRequest asks a spawner thread to start one node's agent.
type spawnRequest struct {
	node   *nativeNode
	mounts []detachedMount
	log    *os.File
	result chan error
}

// runSpawner runs a thread that starts agents with one set of capabilities, and
// stays until they have all ended: with Pdeathsig, the kernel kills a child when
// the thread that started it ends. That is also how nodes die with a killed
// orchestrator. One thread waits for all its children, where os/exec would take
// a thread and a file for each.
func (r *native) runSpawner(keep capabilities, requests <-chan spawnRequest) {
	exits := make(chan os.Signal, 1)
	signal.Notify(exits, syscall.SIGCHLD)
	defer signal.Stop(exits)

	err := onOwnThread(func() error {
		if err := confine(keep); err != nil {
			return err
		}
		files, err := ownFileTable(r.null, r.template.namespace)
		if err != nil {
			return err
		}
		children := map[int]*nativeNode{}
		for pending := requests; pending != nil || len(children) > 0; {
			select {
			case request, open := <-pending:
				if !open {
					pending = nil
					for pid := range children {
						_ = unix.Kill(pid, unix.SIGKILL) // not yet reaped, so the PID is still theirs
					}
					continue
				}
				err := r.spawn(request, files)
				if err == nil {
					children[request.node.pid] = request.node
				}
				request.result <- err
			case <-exits:
				r.reap(children)
			}
		}
		return nil
	})
	for request := range requests {
		request.result <- err
	}
}

// spawn does all of a node's set-up in this thread, so that the agent is the
// only program started and never has the right to mount. The rules of ownFileTable apply to it.
func (r *native) spawn(request spawnRequest, files processFiles) error {
	if err := r.template.enter(request.mounts, files); err != nil {
		return err
	}
	// Unshare here, and not in ForkExec, which would hold one of Go's processors while the kernel works.
	if err := unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC); err != nil {
		return namespaceError(err)
	}
	spec := request.node.spec
	if err := unix.Sethostname([]byte(spec.hostname())); err != nil {
		return fmt.Errorf("set the host name: %w", err)
	}
	log, err := files.reopen(request.log, unix.O_WRONLY|unix.O_APPEND)
	if err != nil {
		return err
	}
	defer unix.Close(log)
	pid, err := syscall.ForkExec(entry.ProgramPath, append([]string{smallProgram}, spec.agentArgs(r.options.Dir)...), &syscall.ProcAttr{
		Env:   request.node.environment(),
		Files: []uintptr{r.null.Fd(), uintptr(log), uintptr(log)},
		// In a session of its own, the agent does not get the terminal's Ctrl-C.
		Sys: &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID, Setsid: true, Pdeathsig: syscall.SIGKILL},
	})
	if err != nil {
		return fmt.Errorf("start the agent: %w", withLimitHint(err))
	}
	request.node.pid = pid
	return nil
}

func (r *native) reap(children map[int]*nativeNode) {
	for {
		var status unix.WaitStatus
		pid, _ := unix.Wait4(-1, &status, unix.WNOHANG|unix.WNOTHREAD, nil)
		if pid <= 0 {
			return
		}
		node := children[pid]
		if node == nil {
			continue
		}
		delete(children, pid)
		node.ended.Store(true)
		if code := exitCode(status); code != 0 && !r.closing.Load() {
			// The log is among the host's files, which this thread no longer sees.
			r.workers.Go(func() { r.options.Exited(node.name, agentExitError(code, node.lastOutput())) })
		}
	}
}

func namespaceError(err error) error {
	return fmt.Errorf("make the namespaces: %w", withLimitHint(err))
}

func withLimitHint(err error) error {
	for _, limit := range []error{unix.ENOSPC, unix.EAGAIN, unix.ENOMEM, unix.EMFILE, unix.ENFILE} {
		if errors.Is(err, limit) {
			return fmt.Errorf("%w; a limit of the host ran out, and `testbed doctor SCENARIO` says which", err)
		}
	}
	return err
}
