//go:build linux

package linkshaper

import (
	"errors"
	"math"
	"slices"

	"github.com/vishvananda/netlink"
)

// Change gives a link a new state.
type Change struct {
	Link  *Link
	State State
}

// Apply changes links, without disturbing packets in flight. Only differences
// reach the kernel. It goes on after an error; giving the state again retries.
func (n *Network) Apply(changes []Change) error {
	var errs []error
	work := n.takeBurstPending()
	for _, change := range changes {
		if change.Link == nil {
			errs = append(errs, errors.New("a change names no link"))
			continue
		}
		if err := change.State.Validate(); err != nil {
			errs = append(errs, change.Link.ports[0].wrap(err))
			continue
		}
		for _, p := range change.Link.ports {
			differs, err := p.want(change.State)
			if err != nil {
				errs = append(errs, err)
				break
			}
			if differs {
				work.add(p)
			}
		}
	}
	for _, ns := range work.order {
		errs = append(errs, ns.update(work.ports[ns])...)
	}
	return summarize(errs)
}

// portGroups collects ports by namespace, so that each namespace gets its messages at once.
type portGroups struct {
	order []*Namespace
	ports map[*Namespace][]*port
}

func (g *portGroups) add(p *port) {
	if g.ports == nil {
		g.ports = map[*Namespace][]*port{}
	}
	group, seen := g.ports[p.ns]
	if !seen {
		g.order = append(g.order, p.ns)
	}
	if !slices.Contains(group, p) {
		g.ports[p.ns] = append(group, p)
	}
}

func (n *Network) takeBurstPending() (work portGroups) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for p := range n.burstPending {
		work.add(p)
	}
	clear(n.burstPending)
	return work
}

var errRemoved = errors.New("the link has been removed")

// want records the state that a port should have, and reports whether the kernel has to be told.
func (p *port) want(state State) (differs bool, err error) {
	p.ns.mu.Lock()
	defer p.ns.mu.Unlock()
	if p.forgotten {
		return false, p.wrap(errRemoved)
	}
	p.up, p.wanted = state.Up, p.ns.shaper.shape(p, p.settingFor(state))
	switches := p.switchedOn != p.wantsOn()
	p.switched = p.switched || switches
	return switches || p.stack != p.wanted, nil
}

// wantsOn reports whether the interface should be switched on. It needs ns.mu.
// Switching one off is slow, and drops its packets, routes and neighbours, so a
// link that is down stays on unless a routing daemon has to see it.
func (p *port) wantsOn() bool { return p.up || !p.ns.network.config.RoutingDaemon }

// update brings the kernel to the ports' wanted state.
func (ns *Namespace) update(ports []*port) []error {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	ports = slices.DeleteFunc(ports, func(p *port) bool { return p.forgotten })
	errs := ns.setStacks(ports, (*port).safeStack)
	errs = append(errs, ns.shrinkBursts(ports)...)
	for _, p := range ports {
		if err := p.switchOn(p.wantsOn()); err != nil {
			errs = append(errs, p.wrap(err))
		}
	}
	return errs
}

// setStacks sends the qdiscs that differ, and records those that the kernel accepts. It needs mu.
func (ns *Namespace) setStacks(ports []*port, stackOf func(*port) stack) (errs []error) {
	type sent struct {
		port  *port
		level int
		qdisc qdisc
	}
	var batch []sent
	var requests []request
	for _, p := range ports {
		// From the bottom up, so that the limiter is ready for larger packets before they come.
		next := stackOf(p)
		for level, q := range slices.Backward(next[:]) {
			if q != p.stack[level] {
				batch, requests = append(batch, sent{p, level, q}), append(requests, q.request(p.index, 0))
			}
		}
	}
	err := ns.control.doEach(requests, func(i int, err error) {
		errs = append(errs, batch[i].port.wrap(explain(requests[i].what, "", err)))
		batch[i].port = nil
	})
	if err != nil {
		return append(errs, ns.wrap(err))
	}
	for _, s := range batch {
		if s.port == nil {
			continue
		}
		if s.qdisc.bucket.packetBytes != s.port.stack[s.level].bucket.packetBytes {
			s.port.largeUntilBytes = math.MaxUint64
		}
		s.port.stack[s.level] = s.qdisc
	}
	return errs
}

// safeStack is the wanted stack, with a burst that is no smaller than the present one.
//
// A queued packet that is larger than the burst would never get its tokens, and
// block the link for good. One that still waits in netem would be split by the limiter.
func (p *port) safeStack() stack {
	safe := p.wanted
	burst := &safe[limiter].bucket.burstBytes
	*burst = max(*burst, min(p.stack[limiter].bucket.burstBytes, largestPacketBytes))
	return safe
}

// shrinkBursts gives ports their wanted burst once the packets from before the
// change have left, and has the next Apply look again at the others. It needs mu.
func (ns *Namespace) shrinkBursts(ports []*port) (errs []error) {
	waiting := slices.DeleteFunc(slices.Clone(ports), func(p *port) bool { return p.stack == p.wanted || p.stack != p.safeStack() })
	if len(waiting) == 0 {
		return nil
	}
	var ready []*port
	err := ns.readQdiscs(func(root foundQdisc) {
		p := ns.ports[root.index]
		if root.parent != netlink.HANDLE_ROOT || !slices.Contains(waiting, p) {
			return
		}
		// Packets leave in order. The margin is for those that leave between the kernel's readings of its two counters.
		margin := uint64(p.stack[limiter].bucket.burstBytes)
		p.largeUntilBytes = min(p.largeUntilBytes, root.sentBytes+root.backlogBytes+margin)
		if root.backlogBytes == 0 || root.sentBytes >= p.largeUntilBytes {
			ready = append(ready, p)
		}
	})
	if err != nil {
		errs = append(errs, ns.wrap(err))
	}
	errs = append(errs, ns.setStacks(ready, func(p *port) stack { return p.wanted })...)
	n := ns.network
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range waiting {
		if p.stack != p.wanted {
			n.burstPending[p] = struct{}{}
		}
	}
	return errs
}
