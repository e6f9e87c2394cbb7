//go:build linux

package worker

import (
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// The checks of package scenario repeat linkshaper's limits, so that they build everywhere.
func TestAShapeIsRefusedIfAndOnlyIfTheKernelWouldRefuseIt(t *testing.T) {
	l := bringUp(t, parse(t, tiny))
	a, b := l.id(t, "sat-0-0"), l.id(t, "sat-0-1")
	for _, scaling := range []struct{ dilation, scale float64 }{{1, 1}, {10, 1}, {1, 0.25}, {2.5, 0.5}} {
		s := parse(t, tiny)
		s.Dilation, s.PayloadScale = scaling.dilation, scaling.scale
		pool := newLinkPool(planOnly(t, Plan{Scenario: s}).share, nil, nil)
		try := func(override topology.Override) (refusal error) {
			change := topology.Change{Op: topology.ShapeLink, From: a, To: b, Override: override}
			link, _ := pool.constellation.Snapshot(0, topology.Conditions{}.Apply(change)).Link(a, b)
			kernel := l.network.Apply([]linkshaper.Change{{Link: l.fabric.get(link.LinkKey), State: pool.state(link, true)}})
			if refusal = override.CheckEmulation(s); refusal == nil {
				refusal = pool.constellation.Check(change)
			}
			if (refusal == nil) != (kernel == nil) {
				t.Errorf("%+v, %+v: the check says %v, and the kernel %v", scaling, link.AB, refusal, kernel)
			}
			return refusal
		}
		// advised returns the limit that a message tells the user to keep to.
		advised := func(refusal error) string {
			if refusal == nil {
				t.Fatalf("%+v: a value far out of range was taken", scaling)
			}
			words := strings.Fields(strings.TrimSuffix(refusal.Error(), ", or lower dilation"))
			return words[len(words)-1]
		}

		for _, far := range []units.Rate{1, 1 << 60} {
			limit, err := units.ParseRate(advised(try(topology.Override{Rate: &far})))
			must(t, err)
			must(t, try(topology.Override{Rate: &limit}))
			for step := units.Rate(1); step < min(limit, 30); step++ {
				_ = try(topology.Override{Rate: new(limit - step)})
				_ = try(topology.Override{Rate: new(limit + step)})
			}
		}
		for _, span := range []func(time.Duration) topology.Override{
			func(d time.Duration) topology.Override { return topology.Override{Delay: &d} },
			func(d time.Duration) topology.Override { return topology.Override{Jitter: &d} },
		} {
			limit, err := units.ParseDuration(advised(try(span(100 * time.Hour))))
			must(t, err)
			must(t, try(span(limit)))
			for _, d := range []time.Duration{-time.Second, 0, limit + 1} {
				_ = try(span(d))
			}
		}
		for _, loss := range []units.Share{-0.01, 0, 1, 1.01} {
			_ = try(topology.Override{Loss: &loss})
		}
	}
}
