//go:build linux

package container

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/docker/docker/api/types"
	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/pkg/stdcopy"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/nodeinit"
	"github.com/phoenix-testbed/testbed/internal/nodeio"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// noDetachKeys cannot be typed by accident. The engine's default swallows Ctrl-P.
const noDetachKeys = "ctrl-^,ctrl-@,ctrl-],ctrl-^,ctrl-@,ctrl-]"

type dockerNode struct {
	process
	copier
	runtime *docker
	id      string
}

func (n *dockerNode) Exec(ctx context.Context, command nodeio.Command) (int, error) {
	args, err := execArgs(nodeinit.JobExec, command)
	if err != nil {
		return 0, err
	}
	if n.ended.Load() {
		return 0, n.gone()
	}
	engine := n.runtime.engine
	created, err := engine.ContainerExecCreate(ctx, n.id, container.ExecOptions{
		Cmd: slices.Concat(n.program, args), Env: command.Env, Tty: command.TTY, DetachKeys: noDetachKeys,
		AttachStdin: command.Stdin != nil, AttachStdout: true, AttachStderr: true,
	})
	var stream types.HijackedResponse
	if err == nil {
		stream, err = engine.ContainerExecAttach(context.WithoutCancel(ctx), created.ID, container.ExecAttachOptions{Tty: command.TTY})
	}
	if err != nil {
		return 0, fmt.Errorf("run a command in %s: %w", n.name, n.runtime.explain(err))
	}
	if err := n.converse(ctx, created.ID, stream, command); err != nil {
		killing, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
		defer cancel()
		_, _ = n.await(killing, created.ID, true)
		return 0, err
	}
	code, err := n.await(ctx, created.ID, false)
	if err != nil {
		return 0, fmt.Errorf("wait for a command in %s: %w", n.name, n.runtime.explain(err))
	}
	return code, nil
}

// converse carries a command's streams until its output or ctx ends.
func (n *dockerNode) converse(ctx context.Context, id string, stream types.HijackedResponse, command nodeio.Command) error {
	talking, stop := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer stop()
	helpers.Go(func() {
		<-talking.Done()
		stream.Close()
	})
	if command.Stdin != nil {
		go func() {
			sendInput(stream.Conn, command)
			if !command.TTY {
				_ = stream.CloseWrite()
			}
		}()
	}
	var err error
	if command.TTY {
		helpers.Go(func() {
			forwardSizes(talking, command.Resize, func(size nodeio.Size) {
				_ = n.runtime.engine.ContainerExecResize(talking, id, container.ResizeOptions{Height: uint(size.Rows), Width: uint(size.Cols)})
			})
		})
		_, err = io.Copy(orDiscard(command.Stdout), untilReset{stream.Reader})
	} else {
		_, err = stdcopy.StdCopy(orDiscard(command.Stdout), orDiscard(command.Stderr), untilReset{stream.Reader})
	}
	if err != nil {
		err = fmt.Errorf("pass on the command's output: %w", err)
	}
	return cmp.Or(context.Cause(ctx), err)
}

// untilReset takes a reset for the end of the stream, which is how it ends
// when the command has not read all its input.
type untilReset struct{ io.Reader }

func (r untilReset) Read(buffer []byte) (int, error) {
	n, err := r.Reader.Read(buffer)
	if errors.Is(err, unix.ECONNRESET) {
		err = io.EOF
	}
	return n, err
}

// await returns a command's exit code, and kills it first if asked to. The
// engine has no request for that, but it tells the PID.
func (n *dockerNode) await(ctx context.Context, id string, kill bool) (int, error) {
	for {
		state, err := n.runtime.engine.ContainerExecInspect(ctx, id)
		if err != nil {
			return 0, err
		}
		// Until it has started, a command is not running either.
		if !state.Running && (!kill || state.Pid != 0 || state.ExitCode != 0) {
			return state.ExitCode, nil
		}
		if kill && state.Pid > 1 && inRun(state.Pid, n.shared) {
			_ = unix.Kill(-state.Pid, unix.SIGKILL)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// Usage reads the container's cgroup, and counts memory as `docker stats` does.
func (n *dockerNode) Usage(ctx context.Context) (Usage, error) {
	if n.ended.Load() {
		return Usage{}, n.gone()
	}
	var stats container.StatsResponse
	answer, err := n.runtime.engine.ContainerStatsOneShot(ctx, n.id)
	if err == nil {
		defer answer.Body.Close()
		err = json.NewDecoder(answer.Body).Decode(&stats)
	}
	if err != nil {
		return Usage{}, fmt.Errorf("read the resource use of %s: %w", n.name, n.runtime.explain(err))
	}
	memory := stats.MemoryStats
	idleCache := cmp.Or(memory.Stats["total_inactive_file"], memory.Stats["inactive_file"])
	return Usage{
		CPU:    time.Duration(stats.CPUStats.CPUUsage.TotalUsage),
		Memory: units.Bytes(memory.Usage - min(idleCache, memory.Usage)),
	}, nil
}
