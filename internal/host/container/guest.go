//go:build linux

package container

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

// GuestVariable names the container in which this process runs, if that belongs
// to the engine that starts its nodes, as a Swarm's worker does. The container
// must have the host's /proc mounted somewhere, and its state folder in a volume.
const GuestVariable = "TESTBED_GUEST_CONTAINER"

// A guest is this process as the engine sees it. Its nodes are containers beside
// its own: their mounts need the host's paths, and their PIDs are the host's.
type guest struct {
	dockerapi.Layout
	proc string // where the host's /proc is mounted
}

// findGuest returns nil for a process that runs on the host itself.
func findGuest(ctx context.Context, engine *dockerapi.Client) (*guest, error) {
	name := os.Getenv(GuestVariable)
	if name == "" {
		return nil, nil
	}
	layout, err := engine.ContainerLayout(ctx, name)
	if err != nil {
		return nil, fmt.Errorf("find the container %s, which %s names: %w", name, GuestVariable, err)
	}
	for _, mount := range layout.Mounts {
		if mount.Source == ownProc {
			return &guest{layout, mount.Destination}, nil
		}
	}
	return nil, fmt.Errorf("the container %s, which %s names, has no mount of the host's /proc", name, GuestVariable)
}

// hostPath returns the name that the host has for a file in one of the guest's mounts.
func (g *guest) hostPath(path string) (string, error) {
	file, innermost, found := resolved(path), "", ""
	for _, mount := range g.Mounts {
		if point := resolved(mount.Destination); within(file, point) && len(point) > len(innermost) {
			innermost, found = point, filepath.Join(mount.Source, strings.TrimPrefix(file, point))
		}
	}
	if found == "" {
		return "", fmt.Errorf("%s exists only in the worker's container, so the engine cannot mount it in a node", path)
	}
	return found, nil
}

// adapt changes a node's container so that the engine finds its mounts, and removes it when
// it ends. Agents end with their worker, and a killed worker leaves nobody on its host to clean up.
func (g *guest) adapt(config *dockerapi.Container) (err error) {
	config.HostConfig.AutoRemove = true
	for i, mount := range config.HostConfig.Mounts {
		if config.HostConfig.Mounts[i].Source, err = g.hostPath(mount.Source); err != nil {
			return err
		}
	}
	return nil
}

// exportProgram takes the program out of the guest's image, from which the engine cannot mount it.
func exportProgram(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o755)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Close())
}

// killInside ends a command's process group through a second command in the node,
// since a guest cannot signal a process outside its own PID namespace.
func (n *dockerNode) killInside(exec string) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	state, err := n.runtime.engine.ExecState(ctx, exec)
	if err != nil || !state.Running {
		return
	}
	status, _ := os.ReadFile(n.procFile(state.Pid, "status"))
	_, line, _ := strings.Cut(string(status), "\nNSpid:")
	line, _, _ = strings.Cut(line, "\n")
	if pids := strings.Fields(line); len(pids) > 1 { // the last is the one in the node
		_, _, _ = n.runtime.engine.Exec(ctx, n.id, n.job(entry.JobKill, pids[len(pids)-1]), nil, logBytes)
	}
}

// lastBytes keeps the end of a container's output, whose log the engine removes with it.
type lastBytes struct {
	text  []byte
	ended chan struct{} // text may be read once this is closed
}

func (l *lastBytes) Write(data []byte) (int, error) {
	l.text = append(l.text, data...)
	l.text = l.text[max(0, len(l.text)-logBytes):]
	return len(data), nil
}

// keepOutput follows the output of a container that has yet to start, until it or the runtime ends.
func (n *dockerNode) keepOutput() error {
	copyTo, err := n.runtime.engine.Attach(n.runtime.watching, n.id)
	if err != nil {
		return err
	}
	n.output = &lastBytes{ended: make(chan struct{})}
	n.runtime.watcher.Go(func() {
		defer close(n.output.ended)
		copyTo(n.output)
	})
	return nil
}
