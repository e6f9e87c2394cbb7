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

// A birth asks a parent thread for one node's agent.
type birth struct {
	node   *nativeNode
	mounts []detached
	log    *os.File
	result chan error
}

// parent is a thread that starts agents with one set of capabilities, and stays
// until they have all ended: the kernel kills a child when the thread that
// started it ends, which is also how nodes follow a killed orchestrator.
// Waiting for its own children takes no thread and no file for each of them.
func (r *native) parent(keep capabilities, births <-chan birth) {
	deaths := make(chan os.Signal, 1)
	signal.Notify(deaths, syscall.SIGCHLD)
	defer signal.Stop(deaths)

	err := onOwnThread(func() error {
		if err := confine(keep); err != nil {
			return err
		}
		children := map[int]*nativeNode{}
		for pending := births; pending != nil || len(children) > 0; {
			select {
			case b, open := <-pending:
				if !open {
					pending = nil
					for pid := range children {
						_ = unix.Kill(pid, unix.SIGKILL) // not yet reaped, so the PID is still theirs
					}
					continue
				}
				err := r.spawn(b)
				if err == nil {
					children[b.node.pid] = b.node
				}
				b.result <- err
			case <-deaths:
				r.reap(children)
			}
		}
		return nil
	})
	for b := range births {
		b.result <- err
	}
}

// spawn does all of a node's set-up in this thread, so that the agent is the
// only program started and never has the right to mount.
func (r *native) spawn(b birth) error {
	if err := r.template.enter(b.mounts); err != nil {
		return err
	}
	// Made here and not by the clone, which would stall one of Go's processors meanwhile.
	if err := unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWUTS | unix.CLONE_NEWIPC); err != nil {
		return namespaceError(err)
	}
	spec := b.node.spec
	if err := unix.Sethostname([]byte(spec.hostname())); err != nil {
		return fmt.Errorf("set the host name: %w", err)
	}
	pid, err := syscall.ForkExec(entry.ProgramPath, append([]string{smallProgram}, spec.agentArgs(r.options.Dir)...), &syscall.ProcAttr{
		Env:   b.node.environment(),
		Files: []uintptr{r.null.Fd(), b.log.Fd(), b.log.Fd()},
		// Its own session keeps the terminal's Ctrl-C from it.
		Sys: &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWPID, Setsid: true, Pdeathsig: syscall.SIGKILL},
	})
	if err != nil {
		return fmt.Errorf("start the agent: %w", withLimitHint(err))
	}
	b.node.pid = pid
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
			r.workers.Go(func() { r.options.Exited(node.name, agentDeath(code, node.lastOutput())) })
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
