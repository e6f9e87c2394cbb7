package simulator

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// fullRate carries 144.8 MB of payload a second.
const fullRate units.Rate = 1211_200_000

// scripted has no delay, and in each second the share of fullRate that it lists. The last holds for good.
type scripted []float64

func (s scripted) PeakRate() units.Rate { return fullRate }

func (s scripted) Fill(link *topology.Link, at time.Duration, _, _ orbit.Vector) bool {
	shape := topology.Shape{Rate: units.Rate(float64(fullRate) * s[min(int(at/time.Second), len(s)-1)])}
	link.AB, link.BA = shape, shape
	return shape.Rate > 0
}

func TestAFlowFollowsTheLinkModelInEverySlot(t *testing.T) {
	const station = "ground_stations: {min_elevation: 5, antennas: 60, sites: [{name: below, lat: 0, lon: 0}]}\n"
	probe := prepare(t, shell+station).c
	overhead := probe.Name(probe.Snapshot(0, topology.Conditions{}).Visible(topology.NodeID(probe.Satellites))[0].Satellite)
	for name, c := range map[string]struct {
		kind   topology.LinkKind
		inject string
	}{
		"to a peer":     {topology.ISL, "from: sat-0-0, to: sat-0-1"},
		"to a station":  {topology.GSL, "from: " + overhead + ", to: gs-below"},
		"in a downlink": {topology.GSL, "from: " + overhead},
	} {
		sim := prepare(t, shell+station+"scheduler: l2d2\nevents: [{at: 0s, action: inject, size: 434.4MB, "+c.inject+"}]")
		// The 3 s of payload go as 1 + 0.5 + 0 + 0.25 + 1, and the last 0.25 at the full rate.
		sim.c.Classes[c.kind].Model = scripted{1, 0.5, 0, 0.25, 1}
		expectSeconds(t, name, finish(t.Context(), t, sim, func(time.Duration) {}).injected(0).Transfer, 5.25)
	}
}

// A small payload takes one delay, and that of the slot in which it is sent.
func TestAReusedPathHasTheDelayOfTheSlot(t *testing.T) {
	sim := prepare(t, shell+`
events:
  - {at: 1s, action: inject, from: sat-0-1, to: sat-1-1, size: 1B}
  - {at: 57s, action: inject, from: sat-0-1, to: sat-1-1, size: 1B}
`)
	out := finish(t.Context(), t, sim, func(time.Duration) {})
	for i, at := range []time.Duration{time.Second, 57 * time.Second} {
		link, _ := sim.c.Snapshot(at, topology.Conditions{}).Link(sim.c.Planes[0][1], sim.c.Planes[1][1])
		expectSeconds(t, "sent at "+at.String(), out.injected(uint64(i)).Transfer, link.AB.Delay.Seconds())
	}
	if a, b := out.injected(0).Transfer.Value, out.injected(1).Transfer.Value; (a - b).Abs() < 100*time.Microsecond {
		t.Errorf("the link hardly moves: %s and %s", a, b)
	}
}

func TestEverySlotCountsTheLinksOfItsSnapshot(t *testing.T) {
	sim := prepare(t, busy, "duration=10m", "links.isl.max_latitude=40")
	folder, err := results.Open(finish(t.Context(), t, sim, func(time.Duration) {}).dir)
	if err != nil {
		t.Fatal(err)
	}
	var counts []int
	err = results.Read(folder, func(slot record.Slot) {
		if want := len(sim.c.Snapshot(slot.At, topology.Conditions{}).Links); slot.Links != want {
			t.Errorf("at %s: %d links, want %d", slot.At, slot.Links, want)
		}
		counts = append(counts, slot.Links)
	})
	if err != nil || len(slices.Compact(counts)) < 5 {
		t.Errorf("links should come and go: %v, %v", counts, err)
	}
}

func TestAHandoverGapHoldsUpAFlowToAStation(t *testing.T) {
	const long = shell + `
ground_stations: {antennas: 1, min_elevation: 5, handover: nearest, sites: [{name: below, lat: 0, lon: 0}]}
events: [{at: 0s, action: inject, from: sat-3-0, to: gs-below, size: 10GB, deadline: 1h}]
`
	took := func(gap string) (seconds float64, handovers int) {
		sim := prepare(t, long, "duration=20m", "ground_stations.handover_gap="+gap)
		task := finish(t.Context(), t, sim, func(time.Duration) {}).injected(0)
		for id := range topology.NodeID(sim.c.Satellites) {
			handovers += len(sim.c.Contacts(id, 0, task.Finished.Value))
		}
		return task.Transfer.Value.Seconds(), handovers - 1
	}
	short, handovers := took("200ms")
	longer, _ := took("2500ms")
	if want := 2.3 * float64(handovers); handovers == 0 || math.Abs(longer-short-want) > 0.01 {
		t.Errorf("%d handovers: %g s against %g s, want %g s more", handovers, longer, short, want)
	}
}

// Each payload is one byte, so it arrives a few delays after its GSL is up.
func TestAFlowToAStationStartsOnTheLinksInForce(t *testing.T) {
	const station = shell + `
scheduler: local
ground_stations: {antennas: 1, min_elevation: 5, handover: nearest, sites: [{name: below, lat: 0, lon: 0}]}
`
	c := prepare(t, station, "duration=1h").c
	// A handover that is well inside the life of a snapshot, and so of a minute's slot.
	var handover time.Duration
	for id := range topology.NodeID(c.Satellites) {
		for _, contact := range c.Contacts(id, 0, time.Hour) {
			if within := contact.Start % snapshotLife; within >= 2*time.Second && within <= 6*time.Second {
				handover = contact.Start
			}
		}
	}
	if handover == 0 {
		t.Fatal("no handover suits the test")
	}
	inject := func(after time.Duration, to, size string) string {
		return fmt.Sprintf("  - {at: %s, action: inject, from: sat-3-0, to: %s, size: %s}\n", handover+after, to, size)
	}
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		set, events string
		start       time.Duration // after the handover
	}{
		"within the gap": {"ground_stations.handover_gap=300ms", inject(100*ms, "gs-below", "1B"), 300 * ms},
		"after the gap":  {"ground_stations.handover_gap=300ms", inject(400*ms, "gs-below", "1B"), 400 * ms},
		"in a long slot": {"slot=1m", inject(400*ms, "gs-below", "1B"), 400 * ms},
		// Together these take 1.2 s.
		"after a wait": {"links.isl.rate=1211.2Mbps",
			strings.Repeat(inject(-1000*ms, "sat-3-1", fmt.Sprint(173_760_000/onboard.MaxTransfers, "B")), onboard.MaxTransfers) +
				inject(-1000*ms, "gs-below", "1B"), 200 * ms},
	} {
		out := simulate(t, station+"events:\n"+c.events, "duration=1h", c.set)
		task := out.injected(uint64(len(out.tasks) - 1))
		if took := task.Finished.Value - handover - c.start; took < 0 || took > 600*ms {
			t.Errorf("%s: arrived %s after it could start", name, took)
		}
	}
}

func TestAFlowToAPeerRidesOutAShortOutage(t *testing.T) {
	for outageS, retries := range map[int]int{9: 0, 12: 1} {
		// oec keeps a satellite's first task, and sends its second next door.
		sim := prepare(t, shell+`
scheduler: oec
events:
  - {at: 0s, action: inject, from: sat-0-0}
  - {at: 0s, action: inject, from: sat-0-0, size: 434.4MB}
`)
		sim.c.Classes[topology.ISL].Model = slices.Concat(scripted{1, 1}, make(scripted, outageS), scripted{1})
		task := finish(t.Context(), t, sim, func(time.Duration) {}).injected(1)
		if task.Retries != retries || task.Status != record.OnTime {
			t.Errorf("after %d s: %+v", outageS, task)
		}
		if retries == 0 {
			expectSeconds(t, "with the outage", task.Transfer, float64(3+outageS))
		}
	}
}
