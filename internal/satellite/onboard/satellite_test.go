package onboard

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/phoenix"
)

const second = time.Second

var self = phoenix.Satellite{
	Period: 100 * second,
	Power:  phoenix.Power{Solar: 120, Basic: 4, ISL: 10, GSL: 16, Compute: 60, Capacity: 3000},
}

func span(from, to time.Duration) phoenix.Span {
	return phoenix.Span{From: from * second, To: to * second}
}

type run struct {
	task phoenix.Task
	phoenix.Span
}

type log []run

func (l *log) Started(task phoenix.Task, at time.Duration, _ bool) {
	*l = append(*l, run{task, phoenix.Span{From: at, To: phoenix.Never}})
}
func (l *log) Finished(_ phoenix.Task, at time.Duration) { (*l)[len(*l)-1].To = at }

func satellite(t *testing.T, scheduler string, forecast Forecast) (*Satellite, *log) {
	t.Helper()
	chosen, err := policy.New(scheduler, self)
	if err != nil {
		t.Fatal(err)
	}
	runs := &log{}
	s := New(Config{Self: self, Policy: chosen, Charge: self.Power.Capacity, Observer: runs})
	s.SetForecast(forecast)
	return s, runs
}

// TestRandomArrivals checks the paper's constraints under every policy, and the
// battery against the paper's equation, applied second by second.
func TestRandomArrivals(t *testing.T) {
	const end = 600
	forecast := Forecast{Radio: phoenix.Spans{span(20, 70), span(130, 135)}}
	for from := time.Duration(40); from < 2*end; from += 100 {
		forecast.Sunlight = append(forecast.Sunlight, span(from, from+60))
	}
	random := rand.New(rand.NewPCG(3, 3))
	for trial := range 600 {
		scheduler := policy.Names()[trial%len(policy.Names())]
		s, runs := satellite(t, scheduler, forecast)
		seconds := func(limit int) time.Duration { return time.Duration(random.IntN(limit)) * second }
		var now time.Duration
		for id := range uint64(12) {
			now += seconds(15)
			s.Advance(now)
			s.Enqueue(phoenix.Task{ID: id, Created: now, Compute: second + seconds(12), Deadline: now + seconds(80)})
		}
		planned, starts := s.Schedule()
		s.Advance(end * second)

		var busy phoenix.Spans
		for i, r := range *runs {
			if r.From < r.task.Created || i > 0 && r.From < busy[i-1].To || r.To-r.From != r.task.Compute {
				t.Fatalf("%s: run %d is early, overlaps or is cut short: %v", scheduler, i, *runs)
			}
			if k := slices.Index(planned, r.task); k >= 0 && starts[k] != r.From {
				t.Fatalf("%s: task %d was planned for %v and ran at %v", scheduler, r.task.ID, starts[k], r.From)
			}
			busy = append(busy, r.Span)
		}
		if len(busy) != 12 || s.State().Backlog != 0 {
			t.Fatalf("%s: %d of 12 tasks ran, and the backlog is %v", scheduler, len(busy), s.State().Backlog)
		}

		charge, lowest := 3000.0, 3000.0
		when := func(spans phoenix.Spans, at time.Duration, watts float64) float64 {
			if spans.Holds(at) {
				return watts
			}
			return 0
		}
		for at := time.Duration(0); at < end*second; at += second {
			charge += when(forecast.Sunlight, at, 120) - 4 - when(busy, at, 60) - 4*10 - when(forecast.Radio, at, 16)
			charge = max(min(charge, 3000), 0)
			lowest = min(lowest, charge)
		}
		got := s.Battery()
		if math.Abs(got.DoDPct-(100-charge/30)) > 1e-6 || math.Abs(got.PeakDoDPct-(100-lowest/30)) > 1e-6 || got.Sunlit != 360*second {
			t.Fatalf("%s: battery %+v, want %v J and a low of %v J", scheduler, got, charge, lowest)
		}
	}
}

func TestWaitingNeverCostsADeadlineThatTheOrderCanMeet(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 4))
	for trial := range 1000 {
		scheduler := []string{"phoenix", "phoenix-plus"}[trial%2]
		rise := time.Duration(random.IntN(40))
		s, runs := satellite(t, scheduler, Forecast{Sunlight: phoenix.Spans{span(rise, rise+15), span(90, 200)}})
		var work, deadline time.Duration
		for range 6 {
			compute := time.Duration(1+random.IntN(9)) * second
			work += compute
			deadline = max(deadline, work) + time.Duration(random.IntN(10))*second
			s.Enqueue(phoenix.Task{Compute: compute, Deadline: deadline})
		}
		s.Advance(200 * second)
		if len(*runs) != 6 || slices.ContainsFunc(*runs, func(r run) bool { return r.To > r.task.Deadline }) {
			t.Fatalf("%s, sunrise at %d s: %v", scheduler, rise, *runs)
		}
	}
}

func TestOnlyWaitingForSunlightIsDeferred(t *testing.T) {
	task := phoenix.Task{Compute: second, Deadline: 60 * second}
	for scheduler, want := range map[string]record.Decision{"phoenix": record.Deferred, "local": record.Local} {
		s, _ := satellite(t, scheduler, Forecast{Sunlight: phoenix.Spans{span(30, 90)}})
		if got := s.Enqueue(task); got != want {
			t.Errorf("%s in eclipse: %s", scheduler, got)
		}
		s.Advance(30 * second)
		if got := s.Enqueue(task); got != record.Local {
			t.Errorf("%s in sunlight: %s", scheduler, got)
		}
	}
}

func TestOpenTaskRunsUntilFinishAndAbortReturnsTheRest(t *testing.T) {
	s, runs := satellite(t, "local", Forecast{})
	s.EnqueueOpen(phoenix.Task{ID: 1, Compute: second})
	s.Enqueue(phoenix.Task{ID: 2, Compute: 5 * second})
	s.Expect(phoenix.Task{ID: 3, Compute: 7 * second})
	s.Advance(40 * second)
	if state := s.State(); state.Backlog != 12*second || state.Receiving != 1 {
		t.Errorf("state %+v", state)
	}
	s.Finish(1)
	s.Advance(41 * second)
	if lost := s.Abort(); len(lost) != 1 || lost[0].ID != 2 || (*runs)[0].Span != span(0, 40) || s.State().Backlog != 0 {
		t.Errorf("lost %v after %v", lost, *runs)
	}
	// 3,000 J at 104 W last 28.8 s.
	if empty := s.Battery().Empty.Seconds(); math.Abs(empty-(41-3000.0/104)) > 1e-6 {
		t.Errorf("empty for %v s", empty)
	}
}
