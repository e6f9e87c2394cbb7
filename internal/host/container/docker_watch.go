//go:build linux

package container

import (
	"bytes"
	"context"
	"strconv"
	"time"

	"github.com/docker/docker/api/types/container"
	"github.com/docker/docker/api/types/events"
	"github.com/docker/docker/api/types/filters"
	"github.com/docker/docker/pkg/stdcopy"

	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

// watch follows the engine's events until Close. Their stream also breaks at
// once when the engine goes away.
func (r *docker) watch() {
	ctx, stop := context.WithCancel(context.Background())
	r.stopWatching = stop
	exits, failure := r.engine.Events(ctx, events.ListOptions{
		// The engine answers before it subscribes, so ask for the events of the last second too.
		Since: strconv.FormatInt(time.Now().Unix()-1, 10),
		Filters: filters.NewArgs(
			filters.Arg("type", string(events.ContainerEventType)),
			filters.Arg("event", string(events.ActionDie)),
			filters.Arg("label", statedir.Label+"="+r.options.Dir.ID),
		),
	})
	r.watcher.Go(func() {
		for {
			select {
			case exit := <-exits:
				r.noteExit(ctx, exit.Actor)
			case err := <-failure:
				if ctx.Err() == nil {
					r.options.Failed(r.lost(err))
				}
				return
			}
		}
	})
}

func (r *docker) noteExit(ctx context.Context, dead events.Actor) {
	known, ok := r.nodes.Load(dead.ID)
	if !ok {
		return
	}
	n := known.(*dockerNode)
	n.ended.Store(true)
	if code, _ := strconv.Atoi(dead.Attributes["exitCode"]); code != 0 {
		if cause := agentExitError(code, n.lastOutput(ctx)); ctx.Err() == nil {
			r.options.Exited(n.name, cause)
		}
	}
}

// lastOutput returns nothing where the engine keeps no log that it can read back.
func (n *dockerNode) lastOutput(ctx context.Context) []byte {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	log, err := n.runtime.engine.ContainerLogs(ctx, n.id, container.LogsOptions{ShowStdout: true, ShowStderr: true, Tail: "500"})
	if err != nil {
		return nil
	}
	defer log.Close()
	var output bytes.Buffer
	_, _ = stdcopy.StdCopy(&output, &output, log)
	return output.Bytes()
}
