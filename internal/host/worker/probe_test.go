//go:build linux

package worker

import (
	"net/netip"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

func TestWithoutRoutingProbesCrossSingleLinks(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "routing=none", "slot=1h"))
	snapshot := l.fabric.current.Load()
	run := start(t, l, time.Now())
	testenv.Eventually(t, "a probe", func() bool { return len(run.sofar().Probes) > 0 })
	for _, probe := range run.stop(t).Probes {
		link, up := snapshot.Link(l.id(t, probe.From), l.id(t, probe.To))
		if !up || probe.Hops != 1 || probe.Expected != link.AB.Delay+link.BA.Delay || probe.Measured.Known && probe.Measured.Value < probe.Expected-2*earlyRelease {
			t.Errorf("%+v, over %+v", probe, link)
		}
	}

	// The model does not know the way that a user's route takes.
	a, b := l.id(t, "sat-0-0"), l.id(t, "sat-0-1")
	link, _ := snapshot.Link(a, b)
	if !l.stillTaken(directTrip(link, a), snapshot) {
		t.Error("a link that carries its own echoes cannot be probed")
	}
	detour := l.fabric.get(topology.Key(b, l.id(t, "sat-0-2")))
	must(t, l.network.SetRoutes([]linkshaper.Route{{In: l.fabric.namespaces[b], To: netip.PrefixFrom(l.constellation.Nodes[a].Addr, 32), Via: detour}}))
	if l.stillTaken(directTrip(link, a), snapshot) {
		t.Error("an echo that comes back by another link counts as a probe")
	}
}
