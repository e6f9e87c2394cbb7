//go:build linux

package worker

import (
	"context"
	"fmt"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
)

// joinBatch is how many links are made together. Each node in a batch costs one
// transaction of nftables, so a batch should hold several planes.
const joinBatch = 512

// joinNodes makes each link of the first round once its ends on this host exist,
// and passes a node on once it has all of its links.
func (l *local) joinNodes(ctx context.Context, started <-chan topology.NodeID, joined chan<- topology.NodeID, progress func(done, total int)) error {
	linksOf := map[topology.NodeID][]topology.LinkKey{}
	for _, key := range l.fabric.round(0) {
		linksOf[key.A], linksOf[key.B] = append(linksOf[key.A], key), append(linksOf[key.B], key)
	}
	exists := make([]bool, len(l.constellation.Nodes))
	var batch []topology.LinkKey
	var waiting []topology.NodeID
	progress(0, len(l.mine))
	for done := 1; done <= len(l.mine); done++ {
		select {
		case id := <-started:
			exists[id], waiting = true, append(waiting, id)
			for _, key := range linksOf[id] {
				if other := key.Other(id); exists[other] || !l.has(other) {
					batch = append(batch, key)
				}
			}
		case <-ctx.Done():
			return ctx.Err()
		}
		// Batches shrink towards the end, when nothing else is left to keep the cores busy.
		if len(batch) >= min(joinBatch, len(l.mine)-done) {
			if err := l.fabric.add(batch, l.fabric.current.Load()); err != nil {
				return err
			}
			batch = batch[:0]
			waiting = slices.DeleteFunc(waiting, func(id topology.NodeID) bool {
				complete := !slices.ContainsFunc(linksOf[id], func(key topology.LinkKey) bool { return l.fabric.get(key) == nil })
				if complete {
					joined <- id
				}
				return complete
			})
		}
		progress(done, len(l.mine))
	}
	l.fabric.madeUpTo.Store(int64(roundLength))
	return nil
}

// writeRoutes works out the first tables, and writes each once its node is joined.
// No packet is under way yet, so the order among nodes does not matter.
func (l *local) writeRoutes(ctx context.Context, joined <-chan topology.NodeID) error {
	tables := make([][]routing.Change, len(l.constellation.Nodes))
	for _, wave := range l.fabric.router.Update(l.fabric.current.Load()) {
		for _, change := range wave {
			tables[change.Node] = append(tables[change.Node], change)
		}
	}
	for range l.mine {
		select {
		case id := <-joined:
			if err := l.network.SetRoutes(l.fabric.routes(tables[id])); err != nil {
				return fmt.Errorf("write routes: %w", err)
			}
			tables[id] = nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
