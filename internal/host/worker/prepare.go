//go:build linux

package worker

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/host/hub"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// spareProcs lets the goroutine that releases delayed packets run at once,
// even while routing and the collector keep every core busy.
const spareProcs = 3

func (l *local) Prepare(ctx context.Context, plan Plan, progress func(Progress)) (Prepared, error) {
	ctx, leave, err := l.enter(ctx)
	if err != nil {
		return Prepared{}, err
	}
	defer leave()
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), runtime.NumCPU()+spareProcs))

	prepared, err := l.open(ctx, plan)
	if err == nil {
		err = l.network.Build(func() error { return l.build(ctx, progress) })
	}
	if err == nil {
		err = l.awaitAgents(ctx, progress)
	}
	if err != nil {
		return Prepared{}, cmp.Or(context.Cause(ctx), err)
	}
	return prepared, nil
}

// open sets up what all nodes share.
func (l *local) open(ctx context.Context, plan Plan) (prepared Prepared, err error) {
	if l.share, err = newShare(plan); err != nil {
		return prepared, err
	}
	s := plan.Scenario
	l.nodes = make([]container.Node, len(l.constellation.Nodes))
	choice, err := container.Choose(ctx, cmp.Or(plan.Runtime, container.Auto), s.HasImages())
	if err != nil {
		return prepared, err
	}
	if l.network, err = linkshaper.Open(l.networkConfig()); err != nil {
		return prepared, err
	}
	if l.fabric, err = newFabric(newLinkPool(l.share, l.network, l.out.notice)); err != nil {
		return prepared, err
	}
	l.hub, err = hub.New(hub.Config{
		Dir: l.dir.Shared(), Scenario: s, Constellation: l.constellation, Nodes: l.mine, Batteries: plan.Batteries,
		Snapshot: l.fabric.current.Load, OnSample: l.out.sample, OnLost: l.agentLost, OnNotice: l.out.notice,
		PacketFrames: l.packetFrames,
		SizePackets: func(id topology.NodeID, slowestBps int64) error {
			return l.fabric.namespaces[id].SizeTCPPackets(slowestBps)
		},
	})
	if err != nil {
		return prepared, err
	}
	l.runtime, err = container.Open(ctx, choice.Runtime, container.Options{
		Dir: l.dir, Hosts: l.hosts(), Exited: l.nodeExited, Failed: l.end,
	})
	if err != nil {
		return prepared, err
	}

	prepared = Prepared{Runtime: choice.Runtime, DelayBackend: string(l.network.Backend()), CongestionControl: l.network.CongestionControl()}
	if s.CongestionControl != "" && prepared.CongestionControl != s.CongestionControl {
		prepared.Warnings = append(prepared.Warnings, fmt.Sprintf(
			"TCP uses %[1]s, because this host does not let nodes choose %[2]s; add %[2]s to the sysctl net.ipv4.tcp_allowed_congestion_control",
			prepared.CongestionControl, s.CongestionControl))
	}
	prepared.Warnings = append(prepared.Warnings, l.network.Warnings()...)
	return prepared, nil
}

func (l *local) hosts() []container.Host {
	var hosts []container.Host
	for _, node := range l.constellation.Nodes {
		names := []string{node.Name}
		// A catalogue name serves if it is a host name and no other node's too.
		if alias := strings.ToLower(node.Alias); alias != "" && strings.Trim(alias, "abcdefghijklmnopqrstuvwxyz0123456789-") == "" {
			if id, err := l.constellation.Lookup(alias); err == nil && id == node.ID {
				names = append(names, alias)
			}
		}
		hosts = append(hosts, container.Host{Addr: node.Addr, Names: names})
		if l.plan.Scenario.IPv6 {
			hosts = append(hosts, container.Host{Addr: node.Addr6, Names: names})
		}
	}
	return hosts
}

// build takes each node through three stages that run side by side: it is
// started, joined to its neighbours, and given its routes. The kernel does the last
// two under one lock, so by themselves they would leave the other cores idle.
func (l *local) build(ctx context.Context, progress func(Progress)) error {
	started, joined := make(chan topology.NodeID, len(l.mine)), make(chan topology.NodeID, len(l.mine))
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return l.startNodes(ctx, started) })
	group.Go(func() error { return l.joinNodes(ctx, started, joined, Stage(progress, "starting nodes and links")) })
	if l.routed() {
		group.Go(func() error { return l.writeRoutes(ctx, joined) })
	}
	return group.Wait()
}

func (l *local) startNodes(ctx context.Context, started chan<- topology.NodeID) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(l.runtime.Parallelism())
	for _, id := range l.mine {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := l.startNode(ctx, l.constellation.Nodes[id]); err != nil {
				return fmt.Errorf("start %s: %w", l.name(id), err)
			}
			started <- id
			return nil
		})
	}
	return group.Wait()
}

func (l *local) startNode(ctx context.Context, node topology.Node) error {
	settings := l.plan.Scenario.NodeSettings(node.Name)
	spec := container.Spec{
		Name: node.Name, Image: settings.Image, CPUs: settings.CPUs, Memory: settings.Memory,
		NetAdmin:          !l.routed() || len(settings.Command) > 0,
		AgentRunsCommands: l.plan.Scenario.RunsCommands(),
	}
	for _, mount := range settings.Mounts {
		spec.Mounts = append(spec.Mounts, container.Mount(mount))
	}
	started, err := l.runtime.Start(ctx, spec)
	if err != nil {
		return err
	}
	l.nodes[node.ID] = started
	file, err := started.OpenNetNS()
	if err != nil {
		return err
	}
	defer file.Close()
	addresses := linkshaper.Node{Name: node.Name, Addr: node.Addr}
	if l.plan.Scenario.IPv6 {
		addresses.Addr6 = node.Addr6
	}
	if l.fabric.namespaces[node.ID], err = l.network.AddNamespace(int(file.Fd()), addresses); err != nil {
		return err
	}
	if node.Forwarding == topology.ForwardsNothing {
		return l.fabric.namespaces[node.ID].StopForwarding()
	}
	return l.attachDevice(ctx, node.ID)
}
