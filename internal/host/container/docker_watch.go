//go:build linux

package container

import (
	"context"
	"time"
)

// watch follows the engine's events until Close. Their stream also breaks at
// once when the engine goes away.
func (r *docker) watch() {
	ctx, stop := context.WithCancel(context.Background())
	r.watching, r.stopWatching = ctx, stop
	// The engine answers before it subscribes, so ask for the events of the last second too.
	since := time.Now().Add(-time.Second)
	r.watcher.Go(func() {
		err := r.engine.WatchExits(ctx, r.options.Dir.Selector(), since, func(id string, code int) { r.noteExit(ctx, id, code) })
		if ctx.Err() == nil {
			r.options.Failed(r.lost(err))
		}
	})
}

func (r *docker) noteExit(ctx context.Context, id string, code int) {
	known, ok := r.nodes.Load(id)
	if !ok {
		return
	}
	n := known.(*dockerNode)
	n.ended.Store(true)
	if code != 0 {
		if cause := agentExitError(code, n.lastOutput(ctx)); ctx.Err() == nil {
			r.options.Exited(n.name, cause)
		}
	}
}

// lastOutput returns nothing where the engine keeps no log that it can read back.
func (n *dockerNode) lastOutput(ctx context.Context) []byte {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if n.output != nil {
		select {
		case <-n.output.ended:
			return n.output.text
		case <-ctx.Done():
			return nil
		}
	}
	output, _ := n.runtime.engine.ContainerLog(ctx, n.id, 500)
	return output
}
