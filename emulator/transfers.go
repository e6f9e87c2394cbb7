//go:build linux

package emulator

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/fidelity"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/units"
)

const (
	// reportLag, in wall time, is how long a sender's and a host's account of a transfer may trail its end.
	reportLag = 500 * time.Millisecond
	// routeSamples bounds the work of finding out whether a transfer's route held.
	routeSamples = 8
	// countingTime bounds the wait for the hosts' counters.
	countingTime = 5 * time.Second
	// keptStalls is more than a transfer needs to be blamed on them.
	keptStalls = 1000
)

// transferWatch finds out why a transfer took far longer than predicted, and
// holds it against the run if that was the host. It implements tasklog.Watcher.
type transferWatch struct {
	run       *Run
	work      sync.WaitGroup
	firstSlow sync.Once

	mu          sync.Mutex // never held while taking another
	open        map[uint64]*watchedTransfer
	stalls      map[int][]topology.Span // by host
	disturbedAt time.Duration
}

type watchedTransfer struct {
	began   time.Duration
	route   routing.Route
	before  func() linkBytes // as it began
	dropped bool             // guarded by transferWatch.mu
}

// linkBytes holds the bytes sent so far, by sender and receiver, on links that are up.
type linkBytes map[topology.Direction]units.Bytes

func newTransferWatch(r *Run) *transferWatch {
	return &transferWatch{run: r, open: map[uint64]*watchedTransfer{}, stalls: map[int][]topology.Span{}, disturbedAt: -1}
}

// Began implements tasklog.Watcher.
func (w *transferWatch) Began(id uint64, at time.Duration, route routing.Route) {
	t := &watchedTransfer{began: at, route: route, before: sync.OnceValue(func() linkBytes { return w.count(route) })}
	w.work.Go(func() { t.before() })
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open[id] = t
}

// Ended implements tasklog.Watcher.
func (w *transferWatch) Ended(task record.Task) {
	w.mu.Lock()
	defer w.mu.Unlock()
	t := w.open[task.ID]
	if t == nil || fidelity.SlowTransfer(task) == "" {
		delete(w.open, task.ID)
		return
	}
	w.work.Go(func() { w.explain(task, t) })
}

func (w *transferWatch) hearStalls(host int, more []topology.Span) {
	w.mu.Lock()
	defer w.mu.Unlock()
	stalls := append(w.stalls[host], more...)
	w.stalls[host] = stalls[max(len(stalls)-keptStalls, 0):]
}

func (w *transferWatch) hearStep(step record.TaskEvent) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if t := w.open[step.ID]; t != nil && step.Step == record.StepDropped {
		t.dropped = true
	}
}

func (w *transferWatch) disturbed(at time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.disturbedAt = at
}

func (w *transferWatch) explain(task record.Task, t *watchedTransfer) {
	r, during := w.run, topology.Span{Start: t.began, End: t.began + task.Transfer.Value}
	met := fidelity.Circumstances{
		OtherTraffic: otherTraffic(t.route, units.Bytes(task.SizeBytes), t.before(), w.count(t.route)),
		Declared:     w.declared(t.route, during),
	}
	select {
	case <-time.After(reportLag + r.clock.Wall(t.route.Delay)):
	case <-r.settled:
	}
	w.mu.Lock()
	met.Dropped = t.dropped
	met.Stalled, met.LongestStall = w.stalled(during)
	delete(w.open, task.ID)
	w.mu.Unlock()

	cause, flaw := fidelity.Blame(task, met)
	if flaw != nil {
		r.flaw(*flaw)
		return
	}
	text := fmt.Sprintf("task %d had a %s, because %s", task.ID, fidelity.SlowTransfer(task), cause)
	r.logFinding("slow-transfer", text)
	w.firstSlow.Do(func() {
		r.notice("warning: " + text + "; tasks.csv marks each such row, and events.jsonl gives its cause")
	})
}

// stalled returns for how long the worst host stood still, in all and at a stretch. It needs mu.
func (w *transferWatch) stalled(during topology.Span) (worst, longest time.Duration) {
	for _, stalls := range w.stalls {
		var total time.Duration
		for _, stall := range stalls {
			overlap := max(min(stall.End, during.End)-max(stall.Start, during.Start), 0)
			total, longest = total+overlap, max(longest, overlap)
		}
		worst = max(worst, total)
	}
	return worst, longest
}

// declared returns a cause of slowness that the scenario or the user asked for, or "".
func (w *transferWatch) declared(route routing.Route, during topology.Span) string {
	r, sc := w.run, w.run.scenario
	from, to := route.Hops[0], route.Hops[len(route.Hops)-1]
	w.mu.Lock()
	disturbed := w.disturbedAt >= during.Start
	w.mu.Unlock()
	switch {
	case disturbed:
		return "the network was disturbed meanwhile"
	case slices.ContainsFunc(route.Links, func(l topology.Link) bool { return l.AB.Loss+l.BA.Loss > 0 || l.AB.Jitter+l.BA.Jitter > 0 }):
		return "its path has loss or jitter"
	case sc.Routing == scenario.RoutingNone:
		return "a daemon chose its route, and the prediction takes the shortest"
	case r.info.CongestionControl != "cubic" && r.info.CongestionControl != "reno":
		return "the prediction is for cubic and reno, and TCP uses " + r.info.CongestionControl
	}
	for _, name := range r.constellation.Names([]topology.NodeID{from, to}) {
		if settings := sc.NodeSettings(name); settings.CPUs > 0 || settings.Device != "" {
			return name + " has a CPU limit, or is a device"
		}
	}
	r.mu.Lock()
	conditions := r.conditions
	r.mu.Unlock()
	// The contact plan is quick only for the last minute.
	start := max(during.Start, during.End-time.Minute/2)
	for at, step := during.End, max(sc.Slot, (during.End-start)/routeSamples); at >= start; at -= step {
		then, err := routing.Path(r.constellation.Snapshot(min(at, sc.Duration-1).Truncate(sc.Slot), conditions), from, to)
		if err != nil || !slices.Equal(then.Hops, route.Hops) {
			return "its route changed"
		}
	}
	return ""
}

// count reads the counters along a route. A host that does not answer leaves its own out.
func (w *transferWatch) count(route routing.Route) linkBytes {
	ctx, cancel := context.WithTimeout(context.Background(), countingTime)
	defer cancel()
	traffic, _ := w.run.traffic(ctx, route.Hops)
	sent := linkBytes{}
	for _, link := range traffic {
		sent[link.Direction] = units.Bytes(link.Bytes)
	}
	return sent
}

// otherTraffic returns the longest time that a link of a route, in either
// direction, spent on bytes that were not those of a payload of that size.
func otherTraffic(route routing.Route, size units.Bytes, before, after linkBytes) (longest time.Duration) {
	overhead := size / 10 // is more than headers take one way, and acknowledgements the other
	for i := range route.Links {
		near, far := route.Hops[i], route.Hops[i+1]
		for way, own := range (linkBytes{{From: near, To: far}: size + overhead, {From: far, To: near}: overhead}) {
			if first, known := before[way]; known && after[way] > first+own {
				longest = max(longest, route.Links[i].From(way.From).Rate.TimeFor(after[way]-first-own))
			}
		}
	}
	return longest
}
