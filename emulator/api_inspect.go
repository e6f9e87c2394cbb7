//go:build linux

package emulator

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/results"
)

// State says whether a run takes actions.
type State string

// The states of a run that Start has returned.
const (
	Running  State = "running"
	Stopping State = "stopping" // it writes its results and cleans up
	Ended    State = "ended"    // Wait returns at once
)

// Status is the state of a run.
type Status struct {
	Name         string
	State        State
	At, Duration time.Duration // the scenario time, and where it ends
	Nodes, Links int           // the links that are up
	Failed       []string      // nodes
	Tasks        TaskCounts
	Faithful     bool           // the fidelity verdict so far
	Flaws        []results.Flaw // why not

	Runtime          string   // docker, native, or native+docker if only the nodes with an image are on Docker
	Hosts, LostHosts []string // of a Swarm
	Results          string   // the folder
	Control          string   // the path of the HTTP API's socket
	Web              string   // the URL of the map, or ""
}

// TaskCounts counts the tasks so far. Created is the sum of the others, and
// Pending ones have not ended yet.
type TaskCounts struct {
	Created, OnTime, Late, Failed, Pending int
}

// Status returns the state of the run, also after its end.
func (r *Run) Status(ctx context.Context) (Status, error) {
	a, err := perform[action.StatusAnswer](ctx, r, "status", &action.Status{})
	if err != nil {
		return Status{}, err
	}
	status := Status{
		Name: a.Name, State: State(a.State), At: fromSeconds(a.TimeS), Duration: fromSeconds(a.DurationS),
		Nodes: a.Nodes, Links: a.Links, Failed: a.Failed, Tasks: TaskCounts(a.Tasks), Faithful: a.Fidelity.OK,
		Runtime: a.Runtime, Hosts: slices.Clone(a.Hosts), LostHosts: a.LostHosts, Results: a.Results, Control: a.Control, Web: a.Web,
	}
	for _, flaw := range a.Fidelity.Flaws {
		status.Flaws = append(status.Flaws, results.Flaw{Cause: flaw.Cause, Advice: flaw.Advice})
	}
	if r.hasEnded() {
		status.State = Ended
	}
	return status, nil
}

// NodeKind says what a node is. More kinds may come.
type NodeKind string

// The kinds of node.
const (
	Satellite NodeKind = "satellite"
	Station   NodeKind = "station"
	Center    NodeKind = "center" // the mission centre
)

// Node is what never changes about a node. A method takes a node by its Name,
// its address, or its catalogue name or number.
type Node struct {
	Name        string
	Kind        NodeKind
	Addr        netip.Addr
	Addr6       netip.Addr // not valid unless the scenario has ipv6
	Plane       int        // counted across shells; -1 on the ground
	Index       int        // within the plane, or among the stations
	CatalogID   int        // 0 unless the satellite came from a file of elements
	CatalogName string     // its name in that file
	_           extensible
}

// Nodes returns every node, failed or not: the satellites plane by plane, then those on the ground.
func (r *Run) Nodes() []Node {
	nodes := make([]Node, len(r.constellation.Nodes))
	for i, node := range r.constellation.Nodes {
		nodes[i] = r.publicNode(node)
	}
	return nodes
}

func (r *Run) publicNode(n topology.Node) Node {
	node := Node{Name: n.Name, Kind: NodeKind(fmt.Sprint(n.Kind)), Addr: n.Addr, Plane: n.Plane, Index: n.Index, CatalogID: n.CatalogID, CatalogName: n.Alias}
	if r.scenario.IPv6 {
		node.Addr6 = n.Addr6
	}
	return node
}

// LinkKind says what a link joins. More kinds may come.
type LinkKind string

// The kinds of link.
const (
	ISL        LinkKind = "isl"    // two satellites
	GSL        LinkKind = "gsl"    // a satellite and a station
	GroundLink LinkKind = "ground" // a station and the mission centre
)

// Link is a link that is up.
type Link struct {
	A, B       string // in the order of Nodes, so a GSL's A is the satellite
	Kind       LinkKind
	DistanceKm *float64  // nil for a GroundLink
	AB, BA     Direction // from A to B, and back
	_          extensible
}

// Direction is what one direction of a link does to packets.
type Direction struct {
	Rate          Rate // with payload_scale applied
	Delay, Jitter time.Duration
	Loss          float64 // from 0 to 1
	_             extensible
}

// Links returns the model's links in the present slot, with the disturbances so far.
func (r *Run) Links() []Link {
	up, nodes := r.snapshot(r.Now()).Links, r.constellation.Nodes
	links := make([]Link, len(up))
	for i, link := range up {
		links[i] = Link{
			A: nodes[link.A].Name, B: nodes[link.B].Name, Kind: LinkKind(link.Kind.String()),
			DistanceKm: ifKnown(link.DistanceKm, link.DistanceKm > 0),
			AB:         publicDirection(link.From(link.A)), BA: publicDirection(link.From(link.B)),
		}
	}
	return links
}

func publicDirection(s topology.Shape) Direction {
	return Direction{Rate: Rate(s.Rate), Delay: s.Delay, Jitter: s.Jitter, Loss: float64(s.Loss)}
}

// Path is the model's route in one direction.
type Path struct {
	Hops  []string      // the nodes, both ends included
	Delay time.Duration // one way
	Rate  Rate          // of the slowest link
}

// Path returns the model's route from one node to another now, or [ErrNoRoute].
func (r *Run) Path(ctx context.Context, from, to string) (Path, error) {
	a, err := perform[action.PathAnswer](ctx, r, "path", &action.Path{Pair: action.Pair{From: from, To: to}})
	return Path{Hops: a.Hops, Delay: fromMilliseconds(a.DelayMs), Rate: Rate(a.RateBps)}, err
}

// Distance is how far apart two nodes are.
type Distance struct {
	Km     float64 // in a straight line
	Linked bool
	_      extensible
}

// Distance returns how far apart two nodes are now. It fails for one with no position.
func (r *Run) Distance(ctx context.Context, from, to string) (Distance, error) {
	a, err := perform[action.DistanceAnswer](ctx, r, "distance", &action.Distance{Pair: action.Pair{From: from, To: to}})
	return Distance{Km: a.DistanceKm, Linked: a.Linked}, err
}

// Route is an entry of a node's routing table.
type Route struct {
	Prefix    netip.Prefix
	Via       string // a neighbour, or "" if the prefix is unreachable
	Interface string
	_         extensible
}

// Routes reads a node's routing table from the kernel.
func (r *Run) Routes(ctx context.Context, node string) ([]Route, error) {
	a, err := perform[action.RoutesAnswer](ctx, r, "routes", &action.Routes{One: action.One{Node: node}})
	if err != nil {
		return nil, err
	}
	routes := make([]Route, len(a.Routes))
	for i, route := range a.Routes {
		prefix, err := netip.ParsePrefix(route.Prefix)
		if err != nil {
			return nil, fmt.Errorf("a route of %s: %w", node, err)
		}
		routes[i] = Route{Prefix: prefix, Via: route.Via, Interface: route.Interface}
	}
	return routes, nil
}
