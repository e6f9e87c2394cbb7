//go:build linux

package agent

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/phoenix"
)

func init() {
	phoenix.Register("test-broken", func(phoenix.Satellite) phoenix.Policy { return broken{} })
}

type broken struct{}

func (broken) Place(_ *phoenix.View, task phoenix.Task) phoenix.Node {
	if task.ID == 1 {
		panic("oops")
	}
	return 999
}

func TestABrokenPolicyFailsItsTasksAndNotItsAgent(t *testing.T) {
	l := newLab(t, labOptions{sets: []string{"scheduler=test-broken"}})
	for _, want := range []string{
		"the policy test-broken panicked: oops",
		"the policy test-broken chose node 999, which is neither a satellite nor the ground",
	} {
		if note := l.await(l.inject(order{Size: 1}), record.StepFailed).Note; note != want {
			t.Errorf("note %q", note)
		}
	}
}

func TestOnlyAnAgentWithATaskCountsAsWorking(t *testing.T) {
	l := newLab(t, labOptions{sets: []string{"scheduler=test-broken"}})
	for range 2 {
		l.await(l.inject(order{From: 3, Size: 1}), record.StepFailed)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if satellites := slices.DeleteFunc(l.working, func(id topology.NodeID) bool { return !l.constellation.IsSatellite(id) }); len(satellites) != 1 || satellites[0] != 3 {
		t.Errorf("satellites %v are at work, want only 3, once", satellites)
	}
}

func TestPhoenixOffloadsFromEclipseWithOrWithoutTheCentre(t *testing.T) {
	for name, absent := range map[string][]string{"with": nil, "without": {"mission-center"}} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t, labOptions{absent: absent})
			source := l.inEclipse(0, 3*time.Minute)
			// A peer that misses a query is left out, so under load this may take another task.
			testenv.Measure(t, func() error {
				id := l.inject(order{From: source, Size: 1000, Compute: time.Millisecond, Deadline: 2 * time.Minute})
				if decided := l.await(id, record.StepDecided); decided.Decision != record.Peer {
					return testenv.Mistimed("the decision is %s, as if no peer had answered in time", decided.Decision)
				}
				l.await(id, record.StepReceived)
				return nil
			})
			if name == "without" && get[orbitsJSON](l, source, "orbits").Published {
				t.Error("it has heard from a centre that does not exist")
			}
		})
	}
}

func TestOrbitSetsArePublishedBeforeTheStart(t *testing.T) {
	l := newLab(t, labOptions{sets: []string{"workloads=[{preset: wildfire, region: world}]"}})
	// From here on a satellite could not fetch them.
	l.kill[l.constellation.Center]()
	testenv.Eventually(t, "the centre's end", func() bool { return l.lostNodes() != nil })
	for id := range topology.NodeID(l.constellation.Satellites) {
		testenv.Eventually(t, "the orbit sets", func() bool { return get[orbitsJSON](l, id, "orbits").Published })
	}
}

func TestTheCentrePublishesEveryPeriod(t *testing.T) {
	l := newLab(t, labOptions{speed: 10_000, sets: []string{"duration=240h", "workloads=[{preset: wildfire}]"}})
	seen := map[record.Time]bool{}
	testenv.Eventually(t, "orbit sets of two periods", func() bool {
		if orbits := get[orbitsJSON](l, 0, "orbits"); orbits.Published && orbits.Planes[0].Set[0] == 0 {
			seen[orbits.Planes[0].Sunlit] = true
		}
		return len(seen) >= 2
	})
}

func TestAGroundOffloadWaitsForItsPass(t *testing.T) {
	var pass topology.Contact
	var source topology.NodeID
	l := newLab(t, labOptions{sets: []string{"scheduler=l2d2"}, at: func(constellation *topology.Constellation) time.Duration {
		for ; pass.Start < time.Minute || pass.End-pass.Start < 3*time.Minute; source++ {
			pass = append(constellation.Contacts(source, 0, time.Hour), topology.Contact{})[0]
		}
		return pass.Start - 500*time.Millisecond
	}})
	id := l.inject(order{From: source - 1, Size: 1000})
	if sent := l.await(id, record.StepSending); sent.At < pass.Start || sent.Destination != "gs-kourou" {
		t.Errorf("sent as %+v; the pass starts at %v", sent, pass.Start)
	}
	l.await(id, record.StepFinished)
}

func TestARecoveredStationTakesWhatWaitedForIt(t *testing.T) {
	l := newLab(t, labOptions{sets: []string{"scheduler=l2d2"}})
	station := l.id("gs-kourou")
	source := topology.NodeID(0)
	for !slices.ContainsFunc(l.constellation.Contacts(source, 0, 2*time.Minute), func(c topology.Contact) bool { return c.End-c.Start == 2*time.Minute }) {
		source++
	}
	l.disturb(topology.FailNodes, station)
	id := l.inject(order{From: source, Size: 1000})
	l.await(id, record.StepDecided)
	if contacts := get[forecastJSON](l, source, "forecast").Contacts; len(contacts) > 0 {
		t.Errorf("a failed station is in the plan: %+v", contacts)
	}
	l.disturb(topology.RecoverNodes, station)
	if node := l.await(id, record.StepFinished).Node; node != "gs-kourou" {
		t.Errorf("it finished on %s", node)
	}
}

func TestAFailedSatelliteLosesItsTasksAndTakesNewOnesAfterRecovery(t *testing.T) {
	l := newLab(t, labOptions{sets: local, absent: []string{"sat-0-1"}})
	running := l.inject(order{Size: 1, Command: []string{"sleep", "600"}})
	queued := l.inject(order{Size: 1, Compute: time.Hour})
	sending := l.inject(order{Size: 1, To: new(topology.NodeID(1))})
	// The first two wait for the policy, so the third may overtake them.
	l.await(running, record.StepComputing)
	l.await(queued, record.StepDecided)
	l.await(sending, record.StepDecided)
	if queue := must(l.hub.Queue(t.Context(), 0)); len(queue) != 2 || queue[0].ID != running || queue[1].Source != "sat-0-0" {
		t.Errorf("the queue is %+v", queue)
	}

	l.disturb(topology.FailNodes, 0)
	for _, id := range []uint64{running, queued, sending, l.inject(order{Size: 1})} {
		if note := l.await(id, record.StepFailed).Note; note != "sat-0-0 failed" {
			t.Errorf("task %d: note %q", id, note)
		}
	}
	waiting := l.inject(order{From: 2, To: new(topology.NodeID(0)), Size: 1000})
	l.await(waiting, record.StepDecided)
	l.disturb(topology.RecoverNodes, 0)
	l.await(waiting, record.StepDelivered)
	if n := len(l.steps(running, record.StepFailed)); n != 1 {
		t.Errorf("the running task failed %d times", n)
	}
}

func TestTheHubFollowsABatteryWithoutAskingTheAgent(t *testing.T) {
	// The satellite sleeps through the first minute.
	l := newLab(t, labOptions{sets: local, at: func(*topology.Constellation) time.Duration { return time.Minute }})
	source := l.inEclipse(0, 4*time.Minute)
	id := l.inject(order{From: source, Size: 1, Compute: 200 * time.Millisecond})
	l.await(id, record.StepFinished)
	var battery *record.Battery
	testenv.Eventually(t, "an empty queue", func() bool { battery = l.hub.Battery(source, 0); return battery.Queue == 0 })
	// 44 W throughout and 60 W for the task, out of 60 Wh.
	want := 100 * (44*battery.At.Seconds() + 60*0.2) / (60 * 3600)
	if math.Abs(battery.DoDPct-want) > 1e-4 || battery.At < time.Minute {
		t.Errorf("the battery is %+v; want a depth of %.5f %%", battery, want)
	}
	if own := get[energyJSON](l, source, "battery"); own.DoDPct < battery.DoDPct-1e-4 || own.DoDPct > want+100*44*120/(60*3600.0) {
		t.Errorf("the agent's own depth is %v %%, and the hub's %v %%", own.DoDPct, battery.DoDPct)
	}
}

func TestADeadAgentIsNoticed(t *testing.T) {
	l := newLab(t, labOptions{sets: local})
	l.await(l.inject(order{From: 5, Size: 1, Compute: time.Hour}), record.StepComputing)
	l.kill[5]()
	testenv.Eventually(t, "the notice", func() bool { return slices.Equal(l.lostNodes(), []string{"sat-0-5"}) })
	if note := l.await(l.inject(order{From: 5}), record.StepFailed).Note; !strings.Contains(note, "has died") {
		t.Errorf("injecting gave %q", note)
	}
	if err := l.hub.Stop(t.Context()); err != nil {
		t.Errorf("stopping gave %v", err)
	}
}

func TestStopLeavesTasksPending(t *testing.T) {
	l := newLab(t, labOptions{sets: local, absent: []string{"sat-0-1"}})
	l.inject(order{Size: 1, Command: []string{"sleep", "600"}})
	l.await(l.inject(order{Size: 1, To: new(topology.NodeID(1))}), record.StepDecided)
	if err := l.hub.Stop(t.Context()); err != nil {
		t.Fatal(err)
	}
	if failed := append(l.steps(1, record.StepFailed), l.steps(2, record.StepFailed)...); len(failed) > 0 {
		t.Errorf("stopping failed tasks: %+v", failed)
	}
}

func TestPingAndPerf(t *testing.T) {
	testenv.Root(t)
	l := newLab(t, labOptions{sets: local, absent: []string{"sat-0-2"}})
	testenv.Measure(t, func() error {
		rtts, errPing := l.hub.Ping(t.Context(), 0, 1, 3, time.Millisecond)
		goodput, errPerf := l.hub.Perf(t.Context(), 0, 1, 50*time.Millisecond)
		if errPing == nil && errPerf == nil && (len(rtts) < 3 || goodput <= 0) {
			return testenv.Mistimed("%d echoes and %v arrived in time", len(rtts), goodput)
		}
		return errors.Join(errPing, errPerf)
	})
	if goodput, err := l.hub.Perf(t.Context(), 0, 2, time.Second); err == nil {
		t.Errorf("a node without an agent took %v", goodput)
	}
}
