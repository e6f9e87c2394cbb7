//go:build linux

package linkshaper

import (
	"cmp"
	"fmt"
	"os"
	"strings"
	"sync"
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

// Stats reads every namespace; call it outside a timed loop.
func (n *Network) Stats() (Stats, error) { return n.readStats(true) }

// QuickStats is Stats for a call every few seconds on a large network. Drops for an overloaded
// host count at once. An interface's other drops, as of a frame that is too large, may take 64 calls.
func (n *Network) QuickStats() (Stats, error) {
	// Beside a routing daemon, a reading is void if its interface was switched since the one before.
	return n.readStats(n.config.RoutingDaemon)
}

// dropCounter sums the drops of the interfaces.
type dropCounter struct {
	mu           sync.Mutex
	total        uint64
	backlogDrops uint64 // the whole host's, at the last reading
	turn         int
}

func (n *Network) readStats(all bool) (Stats, error) {
	stats, err := n.backend.stats()
	if err != nil {
		return stats, err
	}
	d := &n.drops
	d.mu.Lock()
	defer d.mu.Unlock()
	backlogDrops, known := readBacklogDrops()
	all = all || !known || backlogDrops != d.backlogDrops
	d.turn = (d.turn + 1) % turns
	for i, ns := range n.allNamespaces() {
		if !all && i%turns != d.turn {
			continue
		}
		drops, err := ns.newDrops()
		if err != nil {
			return stats, err
		}
		d.total += drops
	}
	d.backlogDrops = backlogDrops
	stats.UnaskedDrops += d.total
	return stats, nil
}

// readBacklogDrops counts the packets, of all namespaces, that found a core's backlog (net.core.netdev_max_backlog) full.
func readBacklogDrops() (total uint64, known bool) {
	text, err := os.ReadFile("/proc/net/softnet_stat")
	for line := range strings.Lines(string(text)) {
		var processed, dropped uint64
		if _, err := fmt.Sscanf(line, "%x %x", &processed, &dropped); err != nil {
			return 0, false
		}
		total += dropped
	}
	return total, err == nil
}

// ResetLateness starts the count of delayed packets and their lateness afresh,
// so that a busy bring-up does not count towards a later measurement.
func (n *Network) ResetLateness() { n.backend.resetLateness() }

// newDrops counts the packets that the interfaces could not hand over since the last call.
func (ns *Namespace) newDrops() (drops uint64, err error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	totals, err := ns.readTotals()
	if err != nil {
		return 0, err
	}
	for index, p := range ns.ports {
		dropped := max(totals[index].txDropped, p.drops)
		// An interface also counts what it drops while either end is switched off.
		if p.wantsOn() && !p.switched {
			drops += dropped - p.drops
		}
		p.drops, p.switched = dropped, p.switchedOn != p.wantsOn()
	}
	return drops, nil
}

// ignoreEarlyDrops is for a link that has just got its carrier. IPv6 announces
// its multicast groups before that, and the interface counts those as drops.
func (p *port) ignoreEarlyDrops() error {
	if !p.ns.hasIPv6() {
		return nil
	}
	p.ns.mu.Lock()
	defer p.ns.mu.Unlock()
	totals, err := p.ns.readTotals()
	p.drops = max(p.drops, totals[p.index].txDropped)
	return err
}
