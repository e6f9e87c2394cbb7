//go:build linux

package emulator

import (
	"context"
	"fmt"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// playEvents carries out each event at its time. The next waits for a
// disturbance, a copy or the creation of a task, so that it sees the effect, but
// for nothing that takes scenario time.
func (r *Run) playEvents() {
	for _, e := range r.events {
		if r.clock.SleepUntil(r.ctx, e.At) != nil {
			return
		}
		switch e.Request.(type) {
		case action.Disturbance, *action.Copy:
			r.play(e, nil)
		case *action.Inject:
			taking, taken := context.WithCancel(r.ctx)
			r.background(func() {
				defer taken()
				r.play(e, taken)
			})
			<-taking.Done()
		default:
			r.background(func() { r.play(e, nil) })
		}
	}
}

// play carries out an event. taken is for an inject.
func (r *Run) play(e action.Event, taken func()) {
	var err error
	from := caller{r, fromScenario}
	if request, ok := e.Request.(*action.Inject); ok {
		_, err = from.perform(r.ctx, e.Spec, request, func(ctx context.Context) (action.Answer, error) {
			return r.inject(ctx, request, taken)
		})
	} else {
		_, err = from.Do(r.ctx, e.Spec, e.Request)
	}
	if err == nil || r.ctx.Err() != nil {
		return
	}
	cause := fmt.Sprintf("%s: %s at %s failed: %v", e.Place, e.Action, e.At, err)
	if e.Spec.ReadOnly {
		r.notice(cause)
		return
	}
	r.flaw(record.Flaw{Cause: cause, Advice: "the run is not the one that the scenario describes; mend the event"})
}
