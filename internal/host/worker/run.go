//go:build linux

package worker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/record"
)

const (
	adviceUpdate   = "links or routes were not as the model says; run `testbed doctor` on the scenario, and look in the kernel's log"
	adviceReadBack = "something else changed a node's links or routes; to bring your own routing, set `routing: none`"

	// windDown bounds each of the last steps of a run.
	windDown = time.Minute
)

func (l *local) Run(ctx context.Context, epoch time.Time, report func(Report)) error {
	ctx, leave, err := l.enter(ctx)
	if err != nil {
		return err
	}
	defer leave()
	now := clock.New(epoch, l.plan.Scenario.Dilation)
	l.hub.Start(epoch)
	close(l.started)

	var delivery sync.WaitGroup
	delivered := make(chan struct{})
	delivery.Go(func() { l.out.deliver(delivered, report) })
	defer delivery.Wait()
	defer close(delivered)

	// Whatever is not the slot's own update runs beside the loop.
	var helpers sync.WaitGroup
	running, stop := context.WithCancel(ctx)
	health := &healthWatch{fabric: l.fabric, hub: l.hub, out: l.out}
	forTasks, forLinks := make(chan struct{}, 1), make(chan struct{}, 1)
	helpers.Go(func() { l.playWorkloads(running, forTasks) })
	helpers.Go(func() { l.tendLinks(running, forLinks) })
	helpers.Go(func() { l.watchStalls(running, now) })
	helpers.Go(func() { l.sampleBatteries(running, now) })
	helpers.Go(func() { l.probePaths(running, now) })
	helpers.Go(func() { health.watch(running) })

	l.holdSlots(ctx, now, func() {
		signal(forTasks)
		signal(forLinks)
	})
	end := min(max(now.Now(), 0), l.plan.Scenario.Duration)
	stop()
	l.fabric.rest()
	l.stopAgents()
	helpers.Wait()

	l.reportBatteries(end)
	health.report(l.network.Stats)
	if cause := context.Cause(l.life); cause != nil && !errors.Is(cause, errClosed) {
		return cause
	}
	l.finalReadBack()
	return nil
}

// holdSlots returns at the end of the scenario, or of ctx.
func (l *local) holdSlots(ctx context.Context, now clock.Clock, applied func()) {
	length, duration := l.plan.Scenario.Slot, l.plan.Scenario.Duration
	if now.SleepUntil(ctx, 0) != nil {
		return
	}
	l.network.ResetLateness()
	// Slot 0 has been in place since bring-up.
	l.out.sample(record.Slot{Links: len(l.fabric.current.Load().Links)})
	applied()
	for at := time.Duration(0); at < duration; {
		// A handover gap may end between two slots.
		gapEnd := at + l.constellation.HandoverGap(at, l.fabric.current.Load().Conditions)%length
		if gapEnd > at && gapEnd < duration && now.Now() < at+length {
			if !l.await(ctx, now, gapEnd) {
				return
			}
			l.advance(gapEnd)
		}
		if at += length; at >= duration {
			break
		}
		if !l.await(ctx, now, at) {
			return
		}
		// A host that has fallen behind skips to the present: old slots would only put it further back.
		for ; at+length <= now.Now() && at+length < duration; at += length {
			l.out.sample(record.Slot{At: at, Links: len(l.fabric.current.Load().Links), Late: time.Since(now.When(at))})
		}
		began := time.Now()
		l.advance(at)
		l.out.sample(record.Slot{At: at, Links: len(l.fabric.current.Load().Links), Apply: time.Since(began), Late: began.Sub(now.When(at))})
		applied()
	}
	_ = now.SleepUntil(ctx, duration)
}

// await keeps the update for a time prepared until it is due. It reports false if ctx ends first.
func (l *local) await(ctx context.Context, now clock.Clock, at time.Duration) bool {
	due := now.When(at)
	timer := time.NewTimer(time.Until(due))
	defer timer.Stop()
	for ctx.Err() == nil && time.Now().Before(due) {
		l.fabric.prepare(at, due)
		select {
		case <-l.fabric.stale:
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

func (l *local) advance(at time.Duration) {
	lost := l.fabric.current.Load().Lost
	if err := l.fabric.advance(at); err != nil {
		l.out.flaw(fmt.Sprintf("the update at %s failed: %s", at, brief(err)), adviceUpdate)
	}
	for _, id := range l.fabric.current.Load().Lost {
		if l.has(id) && !slices.Contains(lost, id) {
			l.out.notice(fmt.Sprintf("%s has no links from %s on: its orbit has decayed", l.name(id), at))
		}
	}
}

// tendLinks makes and removes links just after a slot, when the next is furthest away.
func (l *local) tendLinks(ctx context.Context, slots <-chan struct{}) {
	s, warned := l.plan.Scenario, false
	for {
		select {
		case <-slots:
		case <-ctx.Done():
			return
		}
		at := l.fabric.current.Load().At
		// The second slot of lead covers the update that is prepared ahead.
		err := l.fabric.ensure(min(at+2*s.Slot+roundLength, s.Duration-1))
		// No packet has met these links. If one is still missing when it is due, that update fails.
		if err = errors.Join(err, l.fabric.retire(at)); err != nil && !warned {
			l.out.notice(fmt.Sprintf("warning: at %s, making or removing links that are not in use failed: %s", at, brief(err)))
			warned = true
		}
		l.constellation.Forget(at - keepIdle)
	}
}

func (l *local) stopAgents() {
	ctx, cancel := context.WithTimeout(l.life, windDown)
	defer cancel()
	if err := l.hub.Stop(ctx); err != nil && l.life.Err() == nil {
		l.out.flaw("not every agent reported its last events: "+brief(err), "tasks that finished last may count as pending; give the host less load")
	}
}

// finalReadBack catches a kernel that drifted from the model without any call failing.
func (l *local) finalReadBack() {
	ctx, cancel := context.WithTimeout(l.life, windDown)
	defer cancel()
	if err := l.fabric.readBack(ctx); err != nil && l.life.Err() == nil {
		l.out.flaw("at the end, the kernel differed from the model: "+brief(err), adviceReadBack)
	}
}

// brief shortens an error that may have a line for each link.
func brief(err error) string {
	first, rest, more := strings.Cut(err.Error(), "\n")
	if more {
		return fmt.Sprintf("%s (and %d more)", first, strings.Count(rest, "\n")+1)
	}
	return first
}
