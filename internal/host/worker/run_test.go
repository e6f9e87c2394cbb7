//go:build linux

package worker

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
	"github.com/phoenix-testbed/testbed/internal/model/workload"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

func TestHostThatFallsBehindReportsEverySlotAndTask(t *testing.T) {
	l := bringUp(t, parse(t, tiny+"workloads: [{name: w, region: world, interval: 2s, size: 1kB, compute: 10ms, deadline: 1m}]",
		"duration=4s", "slot=100ms"))
	got := start(t, l, time.Now().Add(-3*time.Second)).wait(t)

	if len(got.slots) != 40 {
		t.Fatalf("%d slots were reported", len(got.slots))
	}
	for i, slot := range got.slots {
		if slot.At != time.Duration(i)*100*time.Millisecond || i > 0 && slot.Late < 3*time.Second-slot.At {
			t.Errorf("slot %d: %+v", i, slot)
		}
	}
	var created, want []uint64
	for _, event := range got.Tasks {
		if event.Step == record.StepCreated {
			created = append(created, event.ID)
		}
	}
	for _, capture := range workload.New(l.constellation).Until(time.Hour) {
		want = append(want, capture.ID)
	}
	if len(want) != 24 || !slices.Equal(created, want) {
		t.Errorf("created %v, want %v", created, want)
	}
	if last := got.Batteries[len(got.Batteries)-12:]; got.Health == nil || last[0].At != 4*time.Second {
		t.Errorf("the last report has health %v and batteries %v", got.Health, last)
	}
	if len(got.Flaws) > 0 {
		t.Errorf("flaws: %v", got.Flaws)
	}
}

func TestTroubleIsReported(t *testing.T) {
	l := bringUp(t, parse(t, tiny+"nodes: [{match: sat-2-0, command: [sh, -c, 'echo no such option >&2; exit 3']}]", "slot=100ms"))
	run := start(t, l, time.Now())
	flawed := func(text string) func() bool {
		return func() bool {
			return slices.ContainsFunc(run.sofar().Flaws, func(f record.Flaw) bool { return strings.Contains(f.Cause, text) })
		}
	}
	testenv.Eventually(t, "the failed command", flawed(`exit code 3, after the output "no such option"`))

	// A task that finishes shows that Run has begun.
	must(t, l.Inject(t.Context(), record.Request{Task: phoenix.Task{ID: 7, SizeBytes: 1000, Deadline: time.Hour}, To: phoenix.Node(l.id(t, "sat-1-1")), ResultBytes: 1000}))
	testenv.Eventually(t, "the task", func() bool {
		return slices.ContainsFunc(run.sofar().Tasks, func(e record.TaskEvent) bool { return e.Step == record.StepFinished })
	})
	must(t, unix.Kill(l.nodes[l.id(t, "sat-2-2")].PID(), unix.SIGKILL))
	testenv.Eventually(t, "the dead agent", func() bool { return slices.Equal(run.sofar().Lost, []topology.NodeID{l.id(t, "sat-2-2")}) })
	if state, err := l.Inspect(t.Context(), l.id(t, "sat-2-2")); err != nil || len(state.Routes) == 0 {
		t.Errorf("a dead node shows %+v, %v", state, err)
	}

	must(t, l.fabric.namespaces[l.id(t, "sat-0-0")].Do(func() error {
		link, err := netlink.LinkByName("sat-0-1")
		if err != nil {
			return err
		}
		return netlink.LinkDel(link)
	}))
	rate := units.Mbps
	change := topology.Change{Op: topology.ShapeLink, From: l.id(t, "sat-0-0"), To: l.id(t, "sat-0-1"), Override: topology.Override{Rate: &rate}}
	if l.Disturb(t.Context(), change) == nil {
		t.Error("a link that is gone took a new rate")
	}
	testenv.Eventually(t, "the failed update", flawed("sat-0-1"))
	if l.Verify(t.Context()) == nil {
		t.Error("a network that lacks a link was verified")
	}
	run.stop(t)
	if !flawed("at the end, the kernel differed")() {
		t.Errorf("flaws: %v", run.sofar().Flaws)
	}
}

func TestHandoverGapShorterThanASlot(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "ground_stations.handover_gap=20m", "slot=1h"))
	// Find a link that comes up between the start of a slot and a gap later.
	for at := time.Hour; at < 9*time.Hour; at += time.Hour {
		diff := topotest.Diff(l.constellation.Snapshot(at, topology.Conditions{}), l.constellation.Snapshot(at+20*time.Minute, topology.Conditions{}))
		if len(diff.Added) == 0 {
			continue
		}
		run := start(t, l, time.Now().Add(-at-20*time.Minute))
		testenv.Eventually(t, "the end of the gap", func() bool {
			_, up := l.fabric.current.Load().Link(diff.Added[0].A, diff.Added[0].B)
			return up
		})
		run.stop(t)
		return
	}
	t.Fatal("the scenario has no such slot")
}

func TestProbesMeasureScenarioTimeAndSkipBusyPaths(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "dilation=4", "links.isl.rate=8Mbps"))
	now := clock.New(time.Now(), 4)
	trip, ok := findTrip(routing.NewFinder(l.fabric.current.Load()), l.id(t, "sat-0-0"), l.id(t, "sat-0-2"))
	if !ok {
		t.Fatal("no path")
	}
	testenv.Measure(t, func() error {
		probe, ok := l.probe(t.Context(), trip, now)
		if miss := (probe.Measured.Value - trip.rtt()).Abs(); !ok || miss > trip.rtt()/4 {
			return testenv.Mistimed("the model gives %s, and the probe %+v, %v", trip.rtt(), probe, ok)
		}
		return nil
	})

	// At 2 Mbit/s on the wall, this outlasts the test.
	run := start(t, l, now.Epoch())
	must(t, l.Inject(t.Context(), record.Request{Task: phoenix.Task{ID: 1, SizeBytes: 1e9, Deadline: time.Hour}, To: phoenix.Node(trip.forth.Hops[1])}))
	testenv.Eventually(t, "a probe to be set aside", func() bool {
		_, ok := l.probe(t.Context(), trip, now)
		return !ok
	})
	run.stop(t)
}
