//go:build linux

package linkshaper

import (
	"cmp"
	"time"

	"golang.org/x/sys/unix"
)

// Counters are the totals of one end of a link, with each frame's Ethernet
// header. The headers of a GSO packet count once.
type Counters struct {
	Link             *Link
	Interface        string
	Up               bool
	TxBytes, RxBytes uint64
}

// Counters reads the totals of each link of the namespace, oldest link first.
// It is cheap enough to call for all namespaces every second.
func (ns *Namespace) Counters() ([]Counters, error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	totals, err := ns.readTotals()
	if err != nil {
		return nil, err
	}
	counters := make([]Counters, 0, len(ns.ports))
	for _, p := range ns.sortedPorts() {
		total := cmp.Or(totals[p.index], p.inherited) // it may have been deleted
		counters = append(counters, Counters{
			Link: p.link, Interface: p.name, Up: p.up,
			TxBytes: total.txBytes - p.inherited.txBytes, RxBytes: total.rxBytes - p.inherited.rxBytes,
		})
	}
	return counters, nil
}

type interfaceTotals struct{ rxBytes, txBytes, txDropped uint64 }

// readTotals needs mu. RTM_GETSTATS, which the library lacks, is several times cheaper than listing the interfaces.
func (ns *Namespace) readTotals() (map[int32]interfaceTotals, error) {
	// struct if_stats_msg, and offsets in struct rtnl_link_stats64.
	const headerBytes, indexOffset, maskOffset = 12, 4, 8
	const link64, rxBytes, txBytes, txDropped = 1, 2 * 8, 3 * 8, 7 * 8
	header := make(raw, headerBytes)
	native.PutUint32(header[maskOffset:], 1<<(link64-1))
	totals := make(map[int32]interfaceTotals, len(ns.ports))
	list := request{what: "read the counters", kind: unix.RTM_GETSTATS, flags: unix.NLM_F_DUMP, parts: []part{header}}
	err := ns.control.ask(list, func(body []byte) {
		for kind, value := range attributes(body[headerBytes:]) {
			if kind == link64 {
				totals[int32(native.Uint32(body[indexOffset:]))] = interfaceTotals{
					native.Uint64(value[rxBytes:]), native.Uint64(value[txBytes:]), native.Uint64(value[txDropped:]),
				}
			}
		}
	})
	return totals, ns.wrap(err)
}

// Stats are running totals that tell how faithfully a network has worked.
type Stats struct {
	// UnaskedDrops counts packets that the host failed to carry. It leaves out
	// those lost to a Shape, a full link buffer, a link that is down or a missing route.
	UnaskedDrops uint64
	// The rest is zero with Netem. A packet counts once on each link.
	DelayedPackets    uint64
	LateMean, LateP99 time.Duration // how long after their time packets were released
}

// Stats reads every namespace; call it every few seconds, outside a timed loop.
func (n *Network) Stats() (Stats, error) {
	stats, err := n.backend.stats()
	if err != nil {
		return stats, err
	}
	for _, ns := range n.allNamespaces() {
		drops, err := ns.interfaceDrops()
		if err != nil {
			return stats, err
		}
		stats.UnaskedDrops += drops
	}
	return stats, nil
}

// ResetLateness starts the count of delayed packets and their lateness afresh,
// so that a busy bring-up does not count towards a later measurement.
func (n *Network) ResetLateness() { n.backend.resetLateness() }

// interfaceDrops counts packets that an interface could not hand over, as when
// the kernel's backlog (net.core.netdev_max_backlog) is full.
func (ns *Namespace) interfaceDrops() (uint64, error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	totals, err := ns.readTotals()
	if err != nil {
		return 0, err
	}
	for index, p := range ns.ports {
		dropped := max(totals[index].txDropped, p.drops)
		// An interface also counts what it drops while either end is switched off.
		if p.up && !p.switched {
			ns.drops += dropped - p.drops
		}
		p.drops, p.switched = dropped, p.switchedOn != p.wantsOn()
	}
	return ns.drops, nil
}
