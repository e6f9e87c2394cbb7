//go:build linux

package container

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
)

// process is the part of a node that is the same on both runtimes.
type process struct {
	name   string
	pid    int
	proc   string // the /proc that has pid, if that is not this process's own
	shared string // the run's shared folder, on the host
	ended  atomic.Bool

	program []string                                           // starts the node program inside the node
	exec    func(context.Context, execio.Command) (int, error) // the node's Exec
}

const ownProc = "/proc"

func (p *process) PID() int { return p.pid }

func (p *process) OpenNetNS() (*os.File, error) { return p.open("ns/net", os.O_RDONLY) }

// open opens a file below the agent's folder in /proc.
func (p *process) open(name string, flags int) (*os.File, error) {
	file, err := os.OpenFile(p.procFile(p.pid, name), flags, 0)
	// Check after opening: until then the PID could pass to another process.
	if p.ended.Load() || !p.inRun(p.pid) {
		file.Close()
		return nil, p.gone()
	}
	return file, err
}

func (p *process) gone() error { return fmt.Errorf("node %s is not running", p.name) }

func (p *process) procFile(pid int, name string) string {
	return fmt.Sprintf("%s/%d/%s", cmp.Or(p.proc, ownProc), pid, name)
}

// job returns the command that has the node program do one of its jobs in the node.
func (p *process) job(name string, args ...string) []string {
	return slices.Concat(p.program, []string{entry.Word, name}, args)
}

// inRun reports whether a process lives in a node of this node's run.
func (p *process) inRun(pid int) bool {
	var ours, theirs unix.Stat_t
	return unix.Stat(p.shared, &ours) == nil &&
		unix.Stat(p.procFile(pid, "root"+entry.SharedPath), &theirs) == nil &&
		ours.Dev == theirs.Dev && ours.Ino == theirs.Ino
}

// inNamespaces runs work on a thread in those namespaces of the node. Programs that it starts are there too.
func (p *process) inNamespaces(kinds []string, work func() error) error {
	var namespaces []*os.File
	for _, kind := range kinds {
		namespace, err := p.open("ns/"+kind, os.O_RDONLY)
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

func (p *process) CopyIn(ctx context.Context, dir string, archive io.Reader) error {
	return p.copy(ctx, entry.JobUnpack, dir, execio.Command{Stdin: archive})
}

func (p *process) CopyOut(ctx context.Context, path string, archive io.Writer) error {
	return p.copy(ctx, entry.JobPack, path, execio.Command{Stdout: archive})
}

// copy runs the node program in the node. Paths and links then mean what they
// mean to the node, and cannot lead to the host's files.
func (p *process) copy(ctx context.Context, job, path string, command execio.Command) error {
	var stderr bytes.Buffer
	command.Args = p.job(job, path)
	command.Stderr = &stderr
	code, err := p.exec(ctx, command)
	if err == nil && code != 0 {
		err = fmt.Errorf("in %s: %s", p.name, cmp.Or(strings.TrimSpace(stderr.String()), fmt.Sprintf("the copy ended with code %d", code)))
	}
	return err
}

// logBytes is how much of a dead agent's output is read.
const logBytes = 64 << 10

// agentExitError says how an agent ended, with its panic or else the last line of its output.
func agentExitError(code int, output []byte) error {
	cause := fmt.Sprintf("its agent exited with code %d", code)
	if name := unix.SignalName(unix.Signal(code - 128)); code > 128 && name != "" {
		cause = "its agent was killed by " + name
	}
	lines := strings.Split(strings.TrimSpace(string(output)), "\n")
	detail := lines[len(lines)-1]
	for _, line := range lines {
		if strings.HasPrefix(line, "panic: ") || strings.HasPrefix(line, "fatal error: ") {
			detail = line
			break
		}
	}
	if detail == "" {
		return errors.New(cause)
	}
	return fmt.Errorf("%s: %s", cause, detail)
}

func exitCode(status unix.WaitStatus) int {
	if status.Signaled() {
		return 128 + int(status.Signal())
	}
	return status.ExitStatus()
}
