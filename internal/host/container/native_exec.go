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
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
)

// mountKernelFiles gives the node /proc, /sys and terminals, which most nodes never need.
func (n *nativeNode) mountKernelFiles() error {
	mounts, err := n.open("ns/mnt", os.O_RDONLY)
	if err != nil {
		return err
	}
	defer mounts.Close()
	var stderr bytes.Buffer
	helper := &exec.Cmd{
		Path:        "/proc/self/fd/4", // the second of ExtraFiles
		Args:        []string{smallProgram, entry.Word, entry.JobMount},
		Env:         []string{entry.OneCore},
		ExtraFiles:  []*os.File{mounts, n.runtime.program},
		Stderr:      &stderr,
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err = n.inNamespaces([]string{"net", "pid"}, helper.Start); err == nil {
		err = helper.Wait()
	}
	if err != nil {
		return fmt.Errorf("prepare %s for commands: %w", n.name, cmp.Or(errorOf(stderr.String()), err))
	}
	return nil
}

func errorOf(text string) error {
	if text = strings.TrimSpace(text); text == "" {
		return nil
	}
	return errors.New(text)
}

func (n *nativeNode) Exec(ctx context.Context, command execio.Command) (int, error) {
	if err := n.prepareForCommands(); err != nil {
		return 0, err
	}
	return n.run(ctx, command, n.launch)
}

func (n *nativeNode) launch(ctx context.Context, command execio.Command, streams [3]*os.File) (func() (int, error), error) {
	child := exec.CommandContext(ctx, entry.ProgramPath, append([]string{entry.Word, entry.JobWait}, command.Args...)...)
	child.Env = append(n.environment(), command.Env...)
	child.Stdin, child.Stdout, child.Stderr = streams[0], streams[1], streams[2]
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: command.TTY}
	child.Cancel = func() error { return unix.Kill(-child.Process.Pid, unix.SIGKILL) }
	if err := n.startLimited(child); err != nil {
		return nil, err
	}
	return func() (int, error) {
		if err := child.Wait(); child.ProcessState == nil {
			return 0, err
		}
		n.commandsCPU.Add(int64(child.ProcessState.UserTime() + child.ProcessState.SystemTime()))
		return codeOf(child.ProcessState), nil
	}, nil
}

// startLimited starts a child in the node, and lets it go on once it is in the node's cgroups.
func (n *nativeNode) startLimited(child *exec.Cmd) error {
	// The child waits on this pipe until the return closes it; see entry.JobWait.
	reader, writer, err := os.Pipe()
	if err != nil {
		return err
	}
	defer reader.Close()
	defer writer.Close()
	child.ExtraFiles = []*os.File{reader}
	err = n.inNamespaces([]string{"net", "uts", "ipc", "pid", "mnt"}, func() error {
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
