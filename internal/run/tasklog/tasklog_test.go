package tasklog

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const s = time.Second

func twoHops(string, string, time.Duration) routing.Route {
	return routing.Route{Hops: []topology.NodeID{0, 1, 2}, Links: []topology.Link{
		{LinkKey: topology.Key(0, 1), AB: topology.Shape{Rate: 8 * units.Mbps}},
		{LinkKey: topology.Key(1, 2), AB: topology.Shape{Rate: units.Gbps}},
	}}
}

type watcher struct {
	began int
	ended []record.Task
}

func (w *watcher) Began(uint64, time.Duration, routing.Route) { w.began++ }
func (w *watcher) Ended(task record.Task)                     { w.ended = append(w.ended, task) }

// offload is a task that goes from a to b and is finished there.
func offload() []record.TaskEvent {
	return []record.TaskEvent{
		{ID: 7, Step: record.StepCreated, Node: "a", At: 1 * s, SizeBytes: 1e6, Deadline: 20 * s, Workload: "w"},
		{ID: 7, Step: record.StepDecided, Node: "a", At: 2 * s, Decision: record.Peer, Destination: "b"},
		{ID: 7, Step: record.StepSending, Node: "a", At: 3 * s, Destination: "b"},
		{ID: 7, Step: record.StepReceived, Node: "b", At: 5 * s},
		{ID: 7, Step: record.StepComputing, Node: "b", At: 6 * s, Sunlit: true},
		{ID: 7, Step: record.StepFinished, Node: "b", At: 9 * s},
		{ID: 7, Step: record.StepDelivered, Node: "a", At: 10 * s},
	}
}

func addAll(l *Log, steps []record.TaskEvent) (rows []record.Task) {
	for _, step := range steps {
		if row, final := l.Add(step); final {
			rows = append(rows, row)
		}
	}
	return rows
}

func TestStepsInAnyOrderGiveOneRow(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	want := record.Task{
		ID: 7, Source: "a", Destination: "b", Decision: record.Peer, SizeBytes: 1e6, Hops: 2, Workload: "w",
		Created: record.At(s), Transfer: record.At(2 * s), ComputeStart: record.At(6 * s), Finished: record.At(9 * s),
		Deadline: record.At(20 * s), Status: record.OnTime, Compute: record.At(3 * s), Sunlit: true, Delivered: record.At(10 * s),
	}
	for range 300 {
		steps := offload()
		random.Shuffle(len(steps), func(i, j int) { steps[i], steps[j] = steps[j], steps[i] })
		var w watcher
		l := New(twoHops, &w)
		rows := append(addAll(l, slices.Concat(steps, offload())), l.Close(30*s)...)
		if len(rows) != 1 {
			t.Fatalf("%d rows from %v", len(rows), steps)
		}
		if w.began != 1 || len(w.ended) != 1 || w.ended[0].Transfer != want.Transfer || w.ended[0].PredictedTransfer != rows[0].PredictedTransfer {
			t.Fatalf("the watcher heard %+v", w)
		}
		// One megabyte at 8 Mbit/s, plus headers.
		if predicted := rows[0].PredictedTransfer.Value; predicted < s || predicted > 1100*time.Millisecond {
			t.Fatalf("predicted %v", predicted)
		}
		if rows[0].PredictedTransfer = (record.Time{}); rows[0] != want {
			t.Fatalf("got  %+v\nwant %+v", rows[0], want)
		}
	}
}

func TestOnlyTheHolderCanLoseATask(t *testing.T) {
	for _, c := range []struct {
		steps int
		lost  string
		want  record.Status
	}{
		{3, "a", record.Failed}, {3, "b", record.Pending},
		{5, "a", record.Pending}, {5, "b", record.Failed},
		{6, "b", record.OnTime},
	} {
		for _, dies := range []bool{true, false} {
			l := New(twoHops, &watcher{})
			addAll(l, offload()[:c.steps])
			if dies {
				l.Lose(c.lost, 10*s)
			} else {
				l.Add(record.TaskEvent{ID: 7, Step: record.StepFailed, Node: c.lost, At: 10 * s, Note: "gave up"})
			}
			swept := l.Sweep(12 * s)
			rows := append(swept, l.Close(12*s)...)
			if len(rows) != 1 || rows[0].Status != c.want || (len(swept) == 1) != (c.want == record.Failed) {
				t.Errorf("%+v, dies %t: %+v, %d swept", c, dies, rows, len(swept))
			}
		}
	}
}

func TestARetriedTaskIsTimedToItsLastDestination(t *testing.T) {
	rows := addAll(New(twoHops, &watcher{}), append([]record.TaskEvent{
		{ID: 7, Step: record.StepDecided, Node: "a", At: 1 * s, Decision: record.Ground, Destination: "gs"},
		{ID: 7, Step: record.StepSending, Node: "a", At: 1 * s, Destination: "gs"},
	}, offload()...))
	if len(rows) != 1 || rows[0].Decision != record.Peer || rows[0].Transfer != record.At(2*s) || rows[0].Retries != 1 {
		t.Errorf("%+v", rows)
	}
}

func TestUnfinishedPastItsDeadlineIsLate(t *testing.T) {
	l := New(twoHops, &watcher{})
	addAll(l, offload()[:4])
	if rows := l.Close(21 * s); len(rows) != 1 || rows[0].Status != record.Late {
		t.Errorf("%+v", rows)
	}
}

func TestAGroundTaskLearnsItsStationWhenItIsSent(t *testing.T) {
	l := New(twoHops, &watcher{})
	addAll(l, []record.TaskEvent{offload()[0], {ID: 7, Step: record.StepDecided, Node: "a", At: 2 * s, Decision: record.Ground}})
	if row := l.Open(3 * s)[0]; row.Decision != record.Ground || row.Destination != "" {
		t.Errorf("waiting for a pass: %+v", row)
	}
	rows := addAll(l, []record.TaskEvent{
		{ID: 7, Step: record.StepSending, Node: "a", At: 4 * s, Destination: "gs"},
		{ID: 7, Step: record.StepReceived, Node: "gs", At: 5 * s},
		{ID: 7, Step: record.StepFinished, Node: "gs", At: 5 * s},
	})
	if len(rows) != 1 || rows[0].Decision != record.Ground || rows[0].Destination != "gs" || rows[0].Transfer != record.At(s) {
		t.Errorf("%+v", rows)
	}
}
