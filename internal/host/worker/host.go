// Package worker runs one machine's share of an emulated constellation: its
// nodes, their links and routes, the slot loop, the workload and the monitors.
// A run on one machine is the case of one worker.
package worker

import (
	"context"
	"io"
	"net/netip"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Host is one machine's share of a run. The first node passed to a method lives
// on that host. Times are scenario time unless they say wall. Methods are safe
// for concurrent use once Prepare has returned.
type Host interface {
	// Prepare starts this host's nodes and agents, and puts the links and routes
	// of slot 0 in place. After an error, Close still cleans up.
	Prepare(ctx context.Context, plan Plan, progress func(Progress)) (Prepared, error)
	// Verify reads the kernel back and sends packets across the network. It is
	// called once every host is prepared.
	Verify(ctx context.Context) error
	// Run holds the slot loop from epoch, the wall time of scenario time 0, until
	// the scenario is over or ctx ends, which is no error. It then stops the
	// agents' work and sends a last Report with all batteries and Health. report
	// is called from one goroutine at a time. A failed slot update is a Flaw; a
	// lost engine or host is an error.
	Run(ctx context.Context, epoch time.Time, report func(Report)) error
	// Disturb returns once the change is in the kernel, without waiting for the
	// next slot. Every host is given every change.
	Disturb(ctx context.Context, change topology.Change) error
	// Inject creates a task now, by this host's clock, and hands it to its source.
	Inject(ctx context.Context, task record.Request) error
	// Ping returns one round-trip time for each echo that came back.
	Ping(ctx context.Context, from, to topology.NodeID, count int, interval time.Duration) (rtts []time.Duration, err error)
	Perf(ctx context.Context, from, to topology.NodeID, duration time.Duration) (goodput units.Rate, err error)
	Inspect(ctx context.Context, node topology.NodeID) (NodeState, error)
	Exec(ctx context.Context, node topology.NodeID, command execio.Command) (exitCode int, err error)
	// CopyIn unpacks a tar archive into a folder of a node.
	CopyIn(ctx context.Context, node topology.NodeID, dir string, archive io.Reader) error
	// CopyOut writes a file or folder of a node as a tar archive.
	CopyOut(ctx context.Context, node topology.NodeID, path string, archive io.Writer) error
	// Capture writes pcapng until ctx ends or count packets (0: no limit) are
	// written. A peer of topology.None means all of the node's links.
	Capture(ctx context.Context, node, peer topology.NodeID, count, snaplen int, out io.Writer) error
	// Traffic returns the bytes that some nodes, or with none named all, have sent
	// so far on each link that is up. It skips another host's nodes.
	Traffic(ctx context.Context, nodes ...topology.NodeID) ([]topology.Traffic, error)
	// Tunnels returns this host's counts of frames on its links to another host,
	// for those that are up and are not being switched.
	Tunnels(ctx context.Context, peer int) ([]TunnelCount, error)
	// Close removes all that the host made. Run must have returned.
	Close(progress func(Progress)) error
}

// Plan tells a host what to run.
type Plan struct {
	Name      string
	Scenario  *scenario.Scenario
	Runtime   string    // auto, docker or native
	Batteries []float64 // joules in each satellite's battery after the warm-up, by NodeID; nil for full
	Owner     []int     // the host of each node, by NodeID; nil for one host
	Self      int
	Underlay  *Underlay // nil for one host

	// Constellation is the scenario's constellation, if the caller has one to share.
	Constellation *topology.Constellation `json:"-"`
}

// Underlay is the real network between the hosts, as one of them sees it.
type Underlay struct {
	Hosts   []Peer // by host, this one included
	Port    uint16 // VXLAN's UDP port
	MTU     int    // of every emulated link
	Backend string // the delay back end that all hosts have
}

// Peer is a host on the underlay.
type Peer struct {
	Addr  netip.Addr
	Delay time.Duration // one way, in wall time
}

// Progress is how far a stage of bring-up or teardown has come.
type Progress struct {
	Stage       string
	Done, Total int
}

// Stage names the counts of one stage for a progress function, which may be nil.
func Stage(progress func(Progress), name string) func(done, total int) {
	return func(done, total int) {
		if progress != nil {
			progress(Progress{Stage: name, Done: done, Total: total})
		}
	}
}

// Prepared says what a host chose where the plan left a choice.
type Prepared struct {
	Runtime, DelayBackend, CongestionControl string
	Warnings                                 []string
}

// Report carries whatever is new; most fields are empty in most reports.
type Report struct {
	// Samples has a Slot for every slot, also for one that was skipped under
	// overload. It counts the links of the whole constellation.
	Samples []record.Sample `json:"-"`
	Flaws   []record.Flaw
	Stalls  []topology.Span   // the host stood still
	Lost    []topology.NodeID // nodes whose agent died; the coordinator fails them
	Health  *record.Health    // running totals, every few seconds and in the last report
	Notices []string          // for the user, but no flaw: a node's own command ended, a satellite decayed
}

// NodeState is a node as its agent and the kernel see it.
type NodeState struct {
	Battery     *record.Battery // nil on the ground
	Queue       []action.Queued
	Routes      []action.Route
	Links       []Interface
	CPU         time.Duration
	MemoryBytes int64
}

// Interface is a node's end of a link.
type Interface struct {
	Peer    string `json:"peer"`
	Name    string `json:"name"`
	Up      bool   `json:"up"`
	TxBytes uint64 `json:"tx_bytes"`
	RxBytes uint64 `json:"rx_bytes"`
}

// TunnelCount is one host's count of the frames on a link to another. The counts wrap around.
type TunnelCount struct {
	Link           topology.LinkKey
	Switches       uint32 // grows whenever the link goes up or down
	Sent, Received uint32
}
