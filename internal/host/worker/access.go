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
	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// onNode carries out a user's call on one of this host's nodes.
func (l *local) onNode(ctx context.Context, name string, call func(context.Context, topology.NodeID) error) error {
	ctx, leave, err := l.enter(ctx)
	if err != nil {
		return err
	}
	defer leave()
	id, err := l.find(name)
	if err != nil {
		return err
	}
	if err := call(ctx, id); err != nil {
		return cmp.Or(context.Cause(l.life), err)
	}
	return nil
}

func (l *local) inContainer(ctx context.Context, name string, call func(context.Context, container.Node) error) error {
	return l.onNode(ctx, name, func(ctx context.Context, id topology.NodeID) error { return call(ctx, l.nodes[id]) })
}

func (l *local) Ping(ctx context.Context, from, to string, count int, interval time.Duration) (rtts []time.Duration, err error) {
	err = l.onNode(ctx, from, func(ctx context.Context, id topology.NodeID) error {
		peer, err := l.constellation.Lookup(to)
		if err == nil {
			rtts, err = l.hub.Ping(ctx, id, peer, count, interval)
		}
		return err
	})
	return rtts, err
}

func (l *local) Perf(ctx context.Context, from, to string, duration time.Duration) (goodput units.Rate, err error) {
	err = l.onNode(ctx, from, func(ctx context.Context, id topology.NodeID) error {
		peer, err := l.constellation.Lookup(to)
		if err == nil {
			goodput, err = l.hub.Perf(ctx, id, peer, duration)
		}
		return err
	})
	return goodput, err
}

func (l *local) Exec(ctx context.Context, name string, command execio.Command) (exitCode int, err error) {
	err = l.inContainer(ctx, name, func(ctx context.Context, node container.Node) (err error) {
		exitCode, err = node.Exec(ctx, command)
		return err
	})
	return exitCode, err
}

func (l *local) CopyIn(ctx context.Context, name, dir string, archive io.Reader) error {
	return l.inContainer(ctx, name, func(ctx context.Context, node container.Node) error { return node.CopyIn(ctx, dir, archive) })
}

func (l *local) CopyOut(ctx context.Context, name, path string, archive io.Writer) error {
	return l.inContainer(ctx, name, func(ctx context.Context, node container.Node) error { return node.CopyOut(ctx, path, archive) })
}

func (l *local) Capture(ctx context.Context, node, peer string, count, snaplen int, out io.Writer) error {
	return l.onNode(ctx, node, func(ctx context.Context, id topology.NodeID) error {
		options := capture.Options{Count: count, Snaplen: snaplen}
		if peer != "" {
			other, err := l.constellation.Lookup(peer)
			if err != nil {
				return err
			}
			if l.fabric.get(topology.Key(id, other)) == nil {
				return fmt.Errorf("%s has no link to %s now; name a neighbour, or none for all links", node, peer)
			}
			options.Interface = interfaceName(l.constellation.Nodes[other])
		}
		return capture.Write(ctx, l.fabric.namespaces[id], options, out)
	})
}

func (l *local) Inspect(ctx context.Context, node string) (state NodeState, err error) {
	err = l.onNode(ctx, node, func(ctx context.Context, id topology.NodeID) (err error) {
		if err := l.inspectNetwork(id, &state); err != nil {
			return err
		}
		var at time.Duration
		if now := l.clock.Load(); now != nil {
			at = max(now.Now(), 0)
		}
		state.Battery = l.hub.Battery(id, at)
		// A dead node has no queue and no processes, and the rest is still worth seeing.
		if _, dead := l.dead.Load(l.name(id)); dead {
			return nil
		}
		if state.Queue, err = l.hub.Queue(ctx, id); err != nil {
			return err
		}
		usage, err := l.nodes[id].Usage(ctx)
		state.CPU, state.MemoryBytes = usage.CPU, int64(usage.Memory)
		return err
	})
	return state, err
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

func (l *local) Traffic(ctx context.Context, nodes ...topology.NodeID) ([]topology.Traffic, error) {
	_, leave, err := l.enter(ctx)
	if err != nil {
		return nil, err
	}
	defer leave()
	var traffic []topology.Traffic
	if len(nodes) == 0 {
		nodes = l.mine
	}
	for _, id := range nodes {
		if !l.has(id) {
			continue
		}
		counters, err := l.fabric.namespaces[id].Counters()
		if err != nil {
			return nil, err
		}
		for _, counter := range counters {
			if peer, ok := l.peers[counter.Interface]; ok && counter.Up {
				traffic = append(traffic, topology.Traffic{Direction: topology.Direction{From: id, To: peer}, Bytes: counter.TxBytes})
			}
		}
	}
	return traffic, nil
}
