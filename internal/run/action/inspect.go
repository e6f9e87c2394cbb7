package action

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Pair is two different nodes.
type Pair struct {
	From string `json:"from" arg:"required" help:"the first node"`
	To   string `json:"to" arg:"required" help:"the second node"`
}

// IDs finds the two nodes.
func (p *Pair) IDs(c *topology.Constellation) (from, to topology.NodeID, err error) {
	ids, err := lookupAll(c, p.From, p.To)
	if err != nil {
		return topology.None, topology.None, err
	}
	if ids[0] == ids[1] {
		err = fmt.Errorf("both ends are %s; give two different nodes", c.Nodes[ids[0]].Name)
	}
	return ids[0], ids[1], err
}

// Check implements Request.
func (p *Pair) Check(c *topology.Constellation) error {
	_, _, err := p.IDs(c)
	return err
}

// One is a single node.
type One struct {
	Node string `json:"node" arg:"required" help:"the node"`
}

// Check implements Request.
func (o *One) Check(c *topology.Constellation) error {
	_, err := c.Lookup(o.Node)
	return err
}

// Status asks for the state of the run.
type Status struct{}

// Check implements Request.
func (*Status) Check(*topology.Constellation) error { return nil }

// The states of a run.
const (
	Starting = "starting"
	Running  = "running"
	Stopping = "stopping"
	Dead     = "dead" // its orchestrator is gone, and `down` has yet to clean up
)

// StatusAnswer answers Status.
type StatusAnswer struct {
	State     string          `json:"state"`
	Name      string          `json:"name"`
	Nodes     int             `json:"nodes"`
	Links     int             `json:"links"`
	TimeS     float64         `json:"time_s"`
	DurationS float64         `json:"duration_s"`
	Runtime   string          `json:"runtime"`
	Results   string          `json:"results"`
	Control   string          `json:"control"` // the path of the API's socket
	Web       string          `json:"web,omitempty"`
	Hosts     []string        `json:"hosts,omitempty"`
	LostHosts []string        `json:"lost_hosts,omitempty"`
	Failed    []string        `json:"failed,omitempty"`
	Tasks     TaskCounts      `json:"tasks"`
	Fidelity  record.Fidelity `json:"fidelity"`
}

// TaskCounts counts the tasks so far. Pending ones have not ended yet.
type TaskCounts struct {
	Created int `json:"created"`
	OnTime  int `json:"on_time"`
	Late    int `json:"late"`
	Failed  int `json:"failed"`
	Pending int `json:"pending"`
}

// Line returns the state in one line.
func (a StatusAnswer) Line() string {
	verdict := "faithful"
	if !a.Fidelity.OK {
		verdict = "NOT faithful"
	}
	return fmt.Sprintf("%.0f/%.0f s  %d links  tasks %d: %d on time, %d late, %d failed, %d open  %s",
		a.TimeS, a.DurationS, a.Links, a.Tasks.Created, a.Tasks.OnTime, a.Tasks.Late, a.Tasks.Failed, a.Tasks.Pending, verdict)
}

// Describe implements Answer.
func (a StatusAnswer) Describe(w io.Writer) {
	if a.State == Dead {
		fmt.Fprintf(w, "%s: dead; `testbed down --name %[1]s` cleans up and closes its results\n", a.Name)
		return
	}
	fmt.Fprintf(w, "%s: %s, %d nodes\n%s\n", a.Name, a.State, a.Nodes, a.Line())
	for _, flaw := range a.Fidelity.Flaws {
		fmt.Fprintf(w, "  %s; %s\n", flaw.Cause, flaw.Advice)
	}
	for _, row := range [][2]string{
		{"runtime", a.Runtime}, {"hosts", strings.Join(a.Hosts, " ")}, {"failed", strings.Join(a.Failed, " ")},
		{"results", a.Results}, {"map", a.Web},
	} {
		if row[1] != "" {
			fmt.Fprintf(w, "%s: %s\n", row[0], row[1])
		}
	}
}

// Path asks for the model's route.
type Path struct{ Pair }

// PathAnswer answers Path. It describes one direction.
type PathAnswer struct {
	Hops    []string   `json:"hops"` // both ends included
	DelayMs float64    `json:"delay_ms"`
	RateBps units.Rate `json:"rate_bps"` // of the slowest link
}

// Describe implements Answer.
func (a PathAnswer) Describe(w io.Writer) {
	fmt.Fprintf(w, "%s\n%d hops, %.3f ms one way, %s\n", strings.Join(a.Hops, " > "), len(a.Hops)-1, a.DelayMs, a.RateBps.Rounded())
}

// Distance asks how far apart two nodes are.
type Distance struct{ Pair }

// DistanceAnswer answers Distance.
type DistanceAnswer struct {
	DistanceKm float64 `json:"distance_km"`
	Linked     bool    `json:"linked"`
}

// Describe implements Answer.
func (a DistanceAnswer) Describe(w io.Writer) {
	fmt.Fprintf(w, "%.3f km, linked: %t\n", a.DistanceKm, a.Linked)
}

// Routes asks for a node's routing table.
type Routes struct{ One }

// RoutesAnswer answers Routes.
type RoutesAnswer struct {
	Routes []Route `json:"routes"`
}

// Describe implements Answer.
func (a RoutesAnswer) Describe(w io.Writer) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "prefix\tvia\tinterface")
	for _, route := range a.Routes {
		if route.Via == "" {
			route.Via = "unreachable"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", route.Prefix, route.Via, route.Interface)
	}
	table.Flush()
}

// Route is an entry of a routing table. Without Via it is unreachable.
type Route struct {
	Prefix    string `json:"prefix"`
	Via       string `json:"via"`
	Interface string `json:"interface"`
}
