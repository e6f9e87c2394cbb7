package simulator

import (
	"cmp"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/phoenix-testbed/testbed/internal/topology"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// flow is a payload on its way. It keeps its path for as long as that lasts.
type flow struct {
	job   *job
	path  *path // nil while there is no route
	began time.Duration
	bytes float64       // still to send
	ends  time.Duration // within the present step, or Never
}

// start adds a flow, between steps or from the callback of advance. It reports
// whether there is a route.
func (n *network) start(j *job, at time.Duration) bool {
	f := &flow{job: j, began: at, bytes: float64(j.task.SizeBytes), ends: phoenix.Never}
	n.setPath(f, n.route(topology.NodeID(j.task.Source), j.to))
	n.flows = append(n.flows, f)
	if at < n.stepEnd && n.send(f, at) {
		after := sort.Search(len(n.ending), func(i int) bool { return n.ending[i].ends > f.ends })
		n.ending = slices.Insert(n.ending, after, f)
	}
	return f.path != nil
}

func (n *network) setPath(f *flow, p *path) {
	n.occupy(f.path, -1)
	n.occupy(p, 1)
	if f.path = p; p != nil {
		f.job.hops = int32(len(p.lanes))
	}
}

func (n *network) occupy(p *path, users int32) {
	if p != nil {
		for _, index := range p.lanes {
			n.lanes[index].users += users
		}
	}
}

// reroute finds new paths for the flows that lost theirs, or for all.
func (n *network) reroute(all bool) {
	for _, f := range n.flows {
		if all || !n.intact(f.path) {
			n.setPath(f, n.route(topology.NodeID(f.job.task.Source), f.job.to))
		}
	}
}

// remove takes out the flows that match, and returns their jobs.
func (n *network) remove(match func(*flow) bool) (jobs []*job) {
	n.flows = slices.DeleteFunc(n.flows, func(f *flow) bool {
		if !match(f) {
			return false
		}
		n.setPath(f, nil)
		jobs = append(jobs, f.job)
		return true
	})
	return jobs
}

// advance is the paper's model for one slot: each flow gets the smallest of its
// equal shares of the links on its path. It calls arrive in order of time.
func (n *network) advance(from, to time.Duration, arrive func(*flow, time.Duration)) {
	n.stepEnd, n.ending = to, n.ending[:0]
	for _, f := range n.flows {
		if n.send(f, from) {
			n.ending = append(n.ending, f)
		}
	}
	slices.SortFunc(n.ending, func(a, b *flow) int {
		if a.ends != b.ends {
			return cmp.Compare(a.ends, b.ends)
		}
		return cmp.Compare(a.job.task.ID, b.job.task.ID)
	})
	for i := 0; i < len(n.ending); i++ { // arrive may add to it, but not before i
		f := n.ending[i]
		n.occupy(f.path, -1)
		arrive(f, f.ends)
	}
	n.flows = slices.DeleteFunc(n.flows, func(f *flow) bool { return f.ends != phoenix.Never })
}

// send moves a flow's bytes from a time to the end of the step, and reports whether that is all of them.
func (n *network) send(f *flow, from time.Duration) bool {
	if f.path == nil {
		return false
	}
	bytesPS := math.MaxFloat64
	for _, index := range f.path.lanes {
		lane := &n.lanes[index]
		if share := lane.bytesPS / float64(lane.users); share < bytesPS {
			bytesPS = share
		}
	}
	if sent := bytesPS * (n.stepEnd - from).Seconds(); sent < f.bytes {
		f.bytes -= sent
		return false
	}
	f.ends = min(from+time.Duration(math.Round(f.bytes/bytesPS*float64(time.Second))), n.stepEnd)
	return true
}
