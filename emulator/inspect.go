//go:build linux

package emulator

import (
	"context"
	"maps"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/run/api"
)

func (r *Run) status() action.StatusAnswer {
	r.mu.Lock()
	state, lostHosts := r.state, slices.Sorted(maps.Keys(r.lostHosts))
	started := r.started
	r.mu.Unlock()
	answer := action.StatusAnswer{
		State: state, Name: r.name, Nodes: len(r.constellation.Nodes), DurationS: r.scenario.Duration.Seconds(),
		Results: r.results.Dir(), Control: r.dir.Path(api.Socket), Web: r.servers.url, Fidelity: r.verdict(),
	}
	if !started {
		return answer
	}
	now := r.now()
	snapshot := r.snapshot(now)
	answer.TimeS, answer.Links, answer.Failed = now.Seconds(), len(snapshot.Links), r.constellation.Names(snapshot.Conditions.FailedNodes())
	answer.Runtime, answer.Hosts = r.info.Runtime, r.info.Hosts
	for _, host := range lostHosts {
		answer.LostHosts = append(answer.LostHosts, r.info.Hosts[host])
	}
	ended, open := r.results.Summary().Tasks, len(r.tasks.open(now))
	answer.Tasks = action.TaskCounts{Created: ended.Created + open, OnTime: ended.OnTime, Late: ended.Late, Failed: ended.Failed, Pending: ended.Pending + open}
	return answer
}

func (r *Run) inspect(ctx context.Context, node topology.NodeID) (worker.NodeState, error) {
	host, err := r.hostOf(node)
	if err != nil {
		return worker.NodeState{}, err
	}
	return host.Inspect(ctx, node)
}

func (r *Run) routes(ctx context.Context, request *action.Routes) (action.Answer, error) {
	state, err := r.inspect(ctx, r.id(request.Node))
	return action.RoutesAnswer{Routes: append([]action.Route{}, state.Routes...)}, err
}

func (r *Run) node(ctx context.Context, request *action.Node) (action.Answer, error) {
	id := r.id(request.Node)
	answer := r.modelNode(r.snapshot(r.now()), r.constellation.Nodes[id])
	state, err := r.inspect(ctx, id)
	if err != nil {
		answer.Unavailable = err.Error()
		return answer, nil
	}
	answer.CPUS, answer.MemoryBytes = state.CPU.Seconds(), state.MemoryBytes
	if state.Battery != nil {
		answer.Battery = &action.Battery{DoDPct: state.Battery.DoDPct, PeakDoDPct: state.Battery.PeakDoDPct}
	}
	answer.Queue = append(answer.Queue, state.Queue...)
	for _, link := range state.Links {
		if i := slices.IndexFunc(answer.Neighbors, func(n action.Neighbor) bool { return n.Name == link.Peer }); i >= 0 {
			n := &answer.Neighbors[i]
			n.Interface, n.TxBytes, n.RxBytes = link.Name, link.TxBytes, link.RxBytes
		}
	}
	return answer, nil
}

// modelNode returns what the model knows of a node.
func (r *Run) modelNode(snapshot *topology.Snapshot, node topology.Node) action.NodeAnswer {
	place := snapshot.Place(node.ID)
	answer := action.NodeAnswer{
		Name: node.Name, Kind: string(node.Kind), Address: node.Addr.String(), CatalogID: node.CatalogID,
		TimeS: snapshot.At.Seconds(), Failed: snapshot.Down(node.ID),
		Lat: place.LatDeg, Lon: place.LonDeg, AltKm: place.AltKm, Sunlit: snapshot.Sunlit(node.ID),
		Neighbors: []action.Neighbor{}, Visible: []action.Sighting{}, Queue: []action.Queued{},
	}
	if r.scenario.IPv6 {
		answer.Address6 = node.Addr6.String()
	}
	if r.cluster != nil {
		answer.Host = r.info.Hosts[r.ownerOf(node.ID)]
	}
	for _, link := range snapshot.LinksOf(node.ID) {
		shape := link.From(node.ID)
		answer.Neighbors = append(answer.Neighbors, action.Neighbor{
			Name: r.constellation.Name(link.Other(node.ID)), Kind: link.Kind.String(),
			DistanceKm: link.DistanceKm, DelayMs: record.Milliseconds(shape.Delay), RateBps: shape.Rate,
		})
	}
	for _, seen := range snapshot.Visible(node.ID) {
		other := topology.Key(seen.Satellite, seen.Station).Other(node.ID)
		answer.Visible = append(answer.Visible, action.Sighting{
			Name: r.constellation.Name(other), ElevationDeg: seen.ElevationDeg, AzimuthDeg: seen.AzimuthDeg, DistanceKm: seen.RangeKm,
		})
	}
	return answer
}
