//go:build linux

package worker

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/capture"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// call does work that uses the nodes or the network, so that Close waits for it.
// Its context also ends with the host's life, whose cause then is the error.
func (l *local) call(ctx context.Context, work func(context.Context) error) error {
	_, err := answer(ctx, l, func(ctx context.Context) (struct{}, error) { return struct{}{}, work(ctx) })
	return err
}

// answer is call for work that has a result.
func answer[T any](ctx context.Context, l *local, work func(context.Context) (T, error)) (result T, err error) {
	ctx, leave, err := l.enter(ctx)
	if err != nil {
		return result, err
	}
	defer leave()
	if result, err = work(ctx); err != nil {
		err = cmp.Or(context.Cause(l.life), err)
	}
	return result, err
}

func (l *local) Ping(ctx context.Context, from, to topology.NodeID, count int, interval time.Duration) ([]time.Duration, error) {
	return answer(ctx, l, func(ctx context.Context) ([]time.Duration, error) { return l.hub.Ping(ctx, from, to, count, interval) })
}

func (l *local) Perf(ctx context.Context, from, to topology.NodeID, duration time.Duration) (units.Rate, error) {
	return answer(ctx, l, func(ctx context.Context) (units.Rate, error) { return l.hub.Perf(ctx, from, to, duration) })
}

func (l *local) Exec(ctx context.Context, node topology.NodeID, command execio.Command) (int, error) {
	return answer(ctx, l, func(ctx context.Context) (int, error) { return l.nodes[node].Exec(ctx, command) })
}

func (l *local) CopyIn(ctx context.Context, node topology.NodeID, dir string, archive io.Reader) error {
	return l.call(ctx, func(ctx context.Context) error { return l.nodes[node].CopyIn(ctx, dir, archive) })
}

func (l *local) CopyOut(ctx context.Context, node topology.NodeID, path string, archive io.Writer) error {
	return l.call(ctx, func(ctx context.Context) error { return l.nodes[node].CopyOut(ctx, path, archive) })
}

func (l *local) Capture(ctx context.Context, node, peer topology.NodeID, count, snaplen int, out io.Writer) error {
	options := capture.Options{Count: count, Snaplen: snaplen}
	if peer != topology.None {
		if l.fabric.get(topology.Key(node, peer)) == nil {
			return fmt.Errorf("%s has no link to %s now; name a neighbour, or none for all links", l.name(node), l.name(peer))
		}
		options.Interface = interfaceName(l.constellation.Nodes[peer])
	}
	return l.call(ctx, func(ctx context.Context) error { return capture.Write(ctx, l.fabric.namespaces[node], options, out) })
}

func (l *local) Inspect(ctx context.Context, id topology.NodeID) (NodeState, error) {
	return answer(ctx, l, func(ctx context.Context) (state NodeState, err error) {
		if err := l.inspectNetwork(id, &state); err != nil {
			return state, err
		}
		state.Battery = l.hub.Battery(id, l.hub.Now())
		// A dead node has no queue and no processes, and the rest is still worth seeing.
		if l.hub.Lost(id) {
			return state, nil
		}
		if state.Queue, err = l.hub.Queue(ctx, id); err != nil {
			return state, err
		}
		usage, err := l.nodes[id].Usage(ctx)
		state.CPU, state.MemoryBytes = usage.CPU, int64(usage.Memory)
		return state, err
	})
}

func (l *local) inspectNetwork(id topology.NodeID, state *NodeState) error {
	peerName := func(device string) string {
		if peer, ok := l.peers[device]; ok {
			return l.name(peer)
		}
		return ""
	}
	routes, err := l.fabric.namespaces[id].Routes()
	if err != nil {
		return err
	}
	for _, route := range routes {
		state.Routes = append(state.Routes, action.Route{Prefix: route.To.String(), Via: peerName(route.Interface), Interface: route.Interface})
	}
	counters, err := l.fabric.namespaces[id].Counters()
	for _, c := range counters {
		state.Links = append(state.Links, Interface{Peer: peerName(c.Interface), Name: c.Interface, Up: c.Up, TxBytes: c.TxBytes, RxBytes: c.RxBytes})
	}
	slices.SortFunc(state.Links, func(a, b Interface) int { return cmp.Compare(l.peers[a.Name], l.peers[b.Name]) })
	return err
}

func (l *local) Traffic(ctx context.Context, nodes ...topology.NodeID) (traffic []topology.Traffic, err error) {
	if len(nodes) == 0 {
		nodes = l.mine
	}
	err = l.call(ctx, func(context.Context) error {
		return l.counters(nodes, func(way topology.Direction, up bool, tx, _ uint64) {
			if up {
				traffic = append(traffic, topology.Traffic{Direction: way, Bytes: tx})
			}
		})
	})
	return traffic, err
}

// counters visits each link of some nodes, with the bytes sent and received. It skips another host's nodes.
func (l *local) counters(nodes []topology.NodeID, visit func(way topology.Direction, up bool, tx, rx uint64)) error {
	for _, id := range nodes {
		if !l.has(id) {
			continue
		}
		counters, err := l.fabric.namespaces[id].Counters()
		if err != nil {
			return err
		}
		for _, c := range counters {
			if peer, ok := l.peers[c.Interface]; ok {
				visit(topology.Direction{From: id, To: peer}, c.Up, c.TxBytes, c.RxBytes)
			}
		}
	}
	return nil
}
