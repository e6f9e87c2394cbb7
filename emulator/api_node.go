//go:build linux

package emulator

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// NodeState is all that is known of one node at one time.
type NodeState struct {
	Node
	At        time.Duration // the start of the slot that the model's values are for
	Host      string        // in a Swarm
	Failed    bool
	Position  *Position // nil for the mission centre, and for a satellite that has decayed
	Neighbors []Neighbor
	Visible   []Sighting // a satellite's stations, or a station's satellites, linked or not

	// The rest is read from the node. Unavailable says why it could not be, or is "".
	Unavailable string
	Battery     *Battery // nil on the ground
	Queue       []QueuedTask
	Usage       *Usage // nil if its agent has died
}

// Position is the point under a node, and its height.
type Position struct {
	LatDeg, LonDeg, AltKm float64
	Sunlit                bool
}

// Neighbor is one link of a node, in the direction that leaves it.
type Neighbor struct {
	Name       string
	Kind       LinkKind
	DistanceKm *float64 // nil for a GroundLink
	Delay      time.Duration
	Rate       Rate

	// These are empty if the node could not be read.
	Interface      string
	Sent, Received *Bytes

	_ extensible
}

// Sighting is a node in view, with the angles at the station.
type Sighting struct {
	Name                     string
	ElevationDeg, AzimuthDeg float64
	DistanceKm               float64
}

// Battery is a satellite's depth of discharge, now and at its deepest so far.
type Battery struct {
	DoDPct, PeakDoDPct float64
}

// QueuedTask is a task that waits or runs on a satellite.
type QueuedTask struct {
	ID              uint64
	Source          string
	Start, Deadline time.Duration // points in scenario time
}

// Usage is what a node takes of its host.
type Usage struct {
	CPU    time.Duration // so far, in wall time
	Memory Bytes
}

// Node returns a node's position, neighbours, battery, queue and resource use.
func (r *Run) Node(ctx context.Context, node string) (NodeState, error) {
	a, err := perform[action.NodeAnswer](ctx, r, "node", &action.Node{One: action.One{Node: node}})
	if err != nil {
		return NodeState{}, err
	}
	id, _ := r.constellation.Lookup(node) // checked already
	at := fromSeconds(a.TimeS)
	state := NodeState{
		Node: r.publicNode(r.constellation.Nodes[id]), At: at, Host: a.Host, Failed: a.Failed, Unavailable: a.Unavailable,
		Position: ifKnown(Position{LatDeg: a.Lat, LonDeg: a.Lon, AltKm: a.AltKm, Sunlit: a.Sunlit}, r.snapshot(at).Placed(id)),
		Usage:    ifKnown(Usage{CPU: fromSeconds(a.CPUS), Memory: Bytes(a.MemoryBytes)}, a.CPUS > 0 || a.MemoryBytes > 0),
	}
	for _, n := range a.Neighbors {
		counted := n.Interface != ""
		state.Neighbors = append(state.Neighbors, Neighbor{
			Name: n.Name, Kind: LinkKind(n.Kind), DistanceKm: ifKnown(n.DistanceKm, n.DistanceKm > 0), Delay: fromMilliseconds(n.DelayMs), Rate: Rate(n.RateBps),
			Interface: n.Interface, Sent: ifKnown(Bytes(n.TxBytes), counted), Received: ifKnown(Bytes(n.RxBytes), counted),
		})
	}
	for _, s := range a.Visible {
		state.Visible = append(state.Visible, Sighting{Name: s.Name, ElevationDeg: s.ElevationDeg, AzimuthDeg: s.AzimuthDeg, DistanceKm: s.DistanceKm})
	}
	if a.Battery != nil {
		state.Battery = &Battery{DoDPct: a.Battery.DoDPct, PeakDoDPct: a.Battery.PeakDoDPct}
	}
	for _, task := range a.Queue {
		state.Queue = append(state.Queue, QueuedTask{ID: task.ID, Source: task.Source, Start: task.Start.Value, Deadline: task.Deadline.Value})
	}
	return state, nil
}
