//go:build linux

package container

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/nodeinit"
	"github.com/phoenix-testbed/testbed/internal/nodeio"
)

// within runs work on a thread whose children start in those namespaces of the node.
func (n *nativeNode) within(kinds []string, work func() error) error {
	var namespaces []*os.File
	for _, kind := range kinds {
		namespace, err := n.open("ns/"+kind, os.O_RDONLY)
		if err != nil {
			return err
		}
		defer namespace.Close()
		namespaces = append(namespaces, namespace)
	}
	return onOwnThread(func() error {
		for _, namespace := range namespaces {
			if err := unix.Setns(int(namespace.Fd()), 0); err != nil {
				return fmt.Errorf("enter %s: %w", namespace.Name(), err)
			}
		}
		unix.Umask(0o022)
		return work()
	})
}

// mountKernelFiles gives the node /proc, /sys and terminals, which most nodes never need.
func (n *nativeNode) mountKernelFiles() error {
	mounts, err := n.open("ns/mnt", os.O_RDONLY)
	if err != nil {
		return err
	}
	defer mounts.Close()
	var complaint bytes.Buffer
	helper := &exec.Cmd{
		Path:        "/proc/self/fd/4",
		Args:        []string{smallProgram, nodeinit.Word, nodeinit.JobFurnish},
		Env:         []string{nodeinit.OneCore},
		ExtraFiles:  []*os.File{mounts, n.runtime.program},
		Stderr:      &complaint,
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err = n.within([]string{"net", "pid"}, helper.Start); err == nil {
		err = helper.Wait()
	}
	if err != nil {
		return fmt.Errorf("prepare %s for commands: %w", n.name, cmp.Or(errorOf(complaint.String()), err))
	}
	return nil
}

func errorOf(text string) error {
	if text = strings.TrimSpace(text); text == "" {
		return nil
	}
	return errors.New(text)
}

func (n *nativeNode) Exec(ctx context.Context, command nodeio.Command) (int, error) {
	args, err := execArgs(nodeinit.JobGated, command)
	if err != nil {
		return 0, err
	}
	if err := n.furnish(); err != nil {
		return 0, err
	}
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	child := exec.CommandContext(running, nodeinit.ProgramPath, args...)
	child.Env = n.environment()
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	child.Cancel = func() error { return unix.Kill(-child.Process.Pid, unix.SIGKILL) }

	var ends *stdio
	if command.TTY {
		child.Env = append(child.Env, "TERM=xterm")
		child.SysProcAttr.Setctty = true
		ends, err = n.openTerminal(child, command)
	} else {
		ends, err = openPipes(child, command)
	}
	if err != nil {
		return 0, err
	}
	defer ends.close()
	child.Env = append(child.Env, command.Env...)
	if err := n.startLimited(child); err != nil {
		return 0, fmt.Errorf("run a command in %s: %w", n.name, err)
	}
	ends.closeChildEnds()

	go func() {
		sendInput(ends.input, command)
		if !command.TTY {
			ends.input.Close()
		}
	}()
	var outputs, resizer sync.WaitGroup
	for from, to := range ends.outputs {
		outputs.Go(func() {
			if err := relay(to, from); err != nil {
				stop(fmt.Errorf("write the command's output: %w", err))
			}
		})
	}
	if command.TTY {
		resizer.Go(func() { forwardSizes(running, command.Resize, ends.resize) })
	}
	err = child.Wait()
	ends.finish()
	outputs.Wait()
	cause := context.Cause(running)
	stop(nil)
	resizer.Wait()
	if child.ProcessState == nil {
		return 0, err
	}
	n.commandsCPU.Add(int64(child.ProcessState.UserTime() + child.ProcessState.SystemTime()))
	return codeOf(child.ProcessState), cause
}

// startLimited starts a child in the node, and lets it go on once it is in the node's cgroups.
func (n *nativeNode) startLimited(child *exec.Cmd) error {
	gate, keeper, err := os.Pipe()
	if err != nil {
		return err
	}
	defer gate.Close()
	defer keeper.Close()
	child.ExtraFiles = []*os.File{gate}
	err = n.within([]string{"net", "uts", "ipc", "pid", "mnt"}, func() error {
		if err := confine(n.spec.capabilities()); err != nil {
			return err
		}
		return child.Start()
	})
	if err != nil {
		return err
	}
	if err := joinCgroups(n.cgroups, child.Process.Pid); err != nil {
		_ = child.Process.Kill()
		_ = child.Wait()
		return err
	}
	return nil
}
