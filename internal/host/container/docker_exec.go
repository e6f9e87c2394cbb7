//go:build linux

package container

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/units"
)

type dockerNode struct {
	process
	runtime *docker
	id      string
	output  *lastBytes // only a guest's node has it
}

func (n *dockerNode) Exec(ctx context.Context, command execio.Command) (int, error) {
	return n.run(ctx, command, n.launch)
}

// launch has the engine start the command, and then hands it its streams
// directly. The engine's own streams drop the end of the output, and report
// success, when their reader is more than two seconds behind.
func (n *dockerNode) launch(ctx context.Context, command execio.Command, streams [3]*os.File) (func() (int, error), error) {
	// An abstract socket is seen only in its network namespace, and leaves no file.
	address := &net.UnixAddr{Net: "unix", Name: "@testbed-" + rand.Text()}
	var listener *net.UnixListener
	err := n.inNamespaces([]string{"net"}, func() (err error) {
		listener, err = net.ListenUnix("unix", address)
		return err
	})
	if err != nil {
		return nil, err
	}
	defer listener.Close()

	waiting, giveUp := context.WithCancel(ctx)
	var code int
	var failure error
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		defer listener.Close()
		args := append(n.job(entry.JobFetch, address.Name), command.Args...)
		code, failure = n.engineExec(waiting, args, command.Env)
	}()
	pid, err := sendStreams(listener, streams)
	if err != nil {
		giveUp()
		<-ended
		if errors.Is(failure, context.Canceled) {
			failure = nil
		}
		return nil, cmp.Or(context.Cause(ctx), failure, err)
	}
	return func() (int, error) {
		defer giveUp()
		<-ended
		// The engine's API cannot end a command, so kill its process group.
		if failure != nil && pid > 1 && n.inRun(pid) {
			_ = unix.Kill(-pid, unix.SIGKILL)
		}
		return code, failure
	}, nil
}

// sendStreams sends the streams to the process that connects, and returns its PID, which is 0 to a guest.
func sendStreams(listener *net.UnixListener, streams [3]*os.File) (pid int, err error) {
	conn, err := listener.AcceptUnix()
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	err = control(conn, func(fd int) error {
		peer, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
		if err == nil {
			pid = int(peer.Pid)
		}
		return err
	})
	if err == nil {
		rights := unix.UnixRights(int(streams[0].Fd()), int(streams[1].Fd()), int(streams[2].Fd()))
		_, _, err = conn.WriteMsgUnix([]byte{0}, rights, nil)
	}
	return pid, err
}

// engineExec runs a program to its end. Whatever it prints through the engine
// is an error from before the command had its streams.
func (n *dockerNode) engineExec(ctx context.Context, args, env []string) (int, error) {
	engine := n.runtime.engine
	id, output, err := engine.Exec(ctx, n.id, args, env, logBytes)
	if err != nil {
		return 0, n.runtime.explain(err)
	}
	if err := errorOf(string(output)); err != nil {
		return 0, err
	}
	for pause := time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		state, err := engine.ExecState(ctx, id)
		if ctx.Err() != nil && n.runtime.guest != nil {
			n.killInside(id)
		}
		if err != nil || !state.Running {
			return state.ExitCode, n.runtime.explain(err)
		}
		time.Sleep(pause)
	}
}

// Usage reads the container's cgroup, and counts memory as `docker stats` does.
func (n *dockerNode) Usage(ctx context.Context) (Usage, error) {
	if n.ended.Load() {
		return Usage{}, n.gone()
	}
	stats, err := n.runtime.engine.ContainerStats(ctx, n.id)
	if err != nil {
		return Usage{}, fmt.Errorf("read the resource use of %s: %w", n.name, n.runtime.explain(err))
	}
	memory := stats.Memory
	idleCache := cmp.Or(memory.Details["total_inactive_file"], memory.Details["inactive_file"])
	return Usage{
		CPU:    time.Duration(stats.CPU.Usage.Nanoseconds),
		Memory: units.Bytes(memory.Bytes - min(idleCache, memory.Bytes)),
	}, nil
}
