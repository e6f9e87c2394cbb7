//go:build linux

package swarm

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

const (
	ethernetMTU = 1500
	leastMTU    = 1280 // of IPv6
	// Each run takes a UDP port of its own, below the kernel's ephemeral range,
	// so that its tunnels' numbers cannot clash with another's.
	firstPort, ports = 20000, 10000
	// demandSamples is how many instants of the run are searched for links between hosts.
	demandSamples = 8
)

// demand is the most that one link between two hosts asks of the underlay, in wall time.
type demand struct {
	rate  units.Rate
	delay time.Duration // the shortest
}

// demands is keyed by two hosts, the lower first.
func demands(constellation *topology.Constellation, owner []int) map[[2]int]demand {
	found := map[[2]int]demand{}
	dilation := max(constellation.Scenario.Dilation, 1)
	// A long run is sampled over its first orbit, after which the geometry repeats.
	span := min(constellation.Scenario.Duration, constellation.Period())
	for sample := range time.Duration(demandSamples) {
		for _, link := range constellation.Snapshot(span*sample/demandSamples, topology.Conditions{}).Links {
			a, b := owner[link.A], owner[link.B]
			if a == b {
				continue
			}
			pair := [2]int{min(a, b), max(a, b)}
			next := demand{units.Rate(float64(link.AB.Rate) / dilation), time.Duration(float64(link.AB.Delay) * dilation)}
			if old, ok := found[pair]; ok {
				next = demand{max(old.rate, next.rate), min(old.delay, next.delay)}
			}
			found[pair] = next
		}
	}
	return found
}

// shortfalls says where the underlay between two hosts cannot carry their links.
func (d demand) shortfalls(a, b string, s survey) []string {
	var warnings []string
	if s.Delay > d.delay {
		warnings = append(warnings, fmt.Sprintf(
			"the network between %s and %s delays packets by %s, and a link between them should take only %s; use closer hosts, or raise `dilation`",
			a, b, s.Delay.Round(time.Microsecond), d.delay.Round(time.Microsecond)))
	}
	if s.Rate < d.rate {
		warnings = append(warnings, fmt.Sprintf(
			"the network between %s and %s carried %s, and a link between them has %s; lower `payload_scale`, or raise `dilation`",
			a, b, s.Rate.Rounded(), d.rate.Rounded()))
	}
	return warnings
}

// surveyUnderlay measures each pair of hosts, one at a time so that no
// measurement disturbs another, and tells each host what it needs to know.
func surveyUnderlay(ctx context.Context, hosts []*remote, constellation *topology.Constellation, owner []int, progress func(done, total int)) (warnings []string, err error) {
	common := worker.Underlay{Port: uint16(firstPort + rand.IntN(ports)), MTU: ethernetMTU, Backend: backend(hosts, constellation.Scenario.DelayBackend)}
	peers := make([][]worker.Peer, len(hosts))
	for a := range hosts {
		for _, host := range hosts {
			peers[a] = append(peers[a], worker.Peer{Addr: host.hello.Survey.Addr()})
		}
	}
	wanted := demands(constellation, owner)
	done := 0
	for a, from := range hosts {
		for b, to := range hosts {
			if a == b {
				continue
			}
			// Both ends are asked, since their MTUs may differ; the rate is measured one way.
			need, crossed := wanted[[2]int{a, b}]
			found, err := surveyCall.call(ctx, from, surveyRequest{Peer: to.hello.Survey, Rate: crossed})
			if err != nil {
				return nil, fmt.Errorf("measure the network from %s to %s: %w", from.name, to.name, err)
			}
			if found.MTU < leastMTU {
				return nil, fmt.Errorf("the network from %s to %s leaves links an MTU of %d, and they need %d; raise its MTU by %d",
					from.name, to.name, found.MTU, leastMTU, leastMTU-found.MTU)
			}
			if crossed {
				warnings = append(warnings, need.shortfalls(from.name, to.name, found)...)
			}
			common.MTU, peers[a][b].Delay = min(common.MTU, found.MTU), found.Delay
			done++
			progress(done, len(hosts)*(len(hosts)-1))
		}
	}
	if common.MTU < ethernetMTU {
		warnings = append(warnings, fmt.Sprintf("links have an MTU of %d, to fit in VXLAN; for %d as on one host, raise the MTU between the hosts by %d",
			common.MTU, ethernetMTU, ethernetMTU-common.MTU))
	}
	for i, host := range hosts {
		host.self, host.owner, host.underlay = i, owner, common
		host.underlay.Hosts = peers[i]
	}
	return warnings, nil
}

// backend returns one for all hosts: netem delays at the sender and the queue at
// the receiver, so a link between the two would be delayed twice or not at all.
func backend(hosts []*remote, asked string) string {
	if asked != "" && asked != string(linkshaper.Auto) {
		return asked
	}
	for _, host := range hosts {
		if host.hello.Backend != string(linkshaper.Netem) {
			return string(linkshaper.Queue)
		}
	}
	return string(linkshaper.Netem)
}
