//go:build linux

package emulator

import (
	"context"
	"errors"
	"fmt"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// event is an entry of the scenario's events, checked.
type event struct {
	scenario.Event
	spec    action.Spec
	request action.Request
}

func decodeEvents(constellation *topology.Constellation) ([]event, error) {
	var events []event
	var errs []error
	for _, entry := range constellation.Scenario.Events {
		request, err := action.Decode(entry, constellation)
		spec, _ := action.Find(entry.Action) // Decode has said if there is none
		events, errs = append(events, event{entry, spec, request}), append(errs, err)
	}
	return events, errors.Join(errs...)
}

// playEvents carries out each event at its time. The next waits for a
// disturbance, a copy or the creation of a task, so that it sees the effect, but
// for nothing that takes scenario time.
func (r *Run) playEvents() {
	for _, e := range r.events {
		if r.clock.SleepUntil(r.ctx, e.At) != nil {
			return
		}
		switch e.request.(type) {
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
func (r *Run) play(e event, taken func()) {
	var err error
	from := caller{r, fromScenario}
	if request, ok := e.request.(*action.Inject); ok {
		_, err = from.perform(r.ctx, e.spec, request, func(ctx context.Context) (action.Answer, error) {
			return r.inject(ctx, request, taken)
		})
	} else {
		_, err = from.Do(r.ctx, e.spec, e.request)
	}
	if err == nil || r.ctx.Err() != nil {
		return
	}
	cause := fmt.Sprintf("%s: %s at %s failed: %v", e.Place, e.Action, e.At, err)
	if e.spec.ReadOnly {
		r.notice(cause)
		return
	}
	r.flaw(record.Flaw{Cause: cause, Advice: "the run is not the one that the scenario describes; mend the event"})
}
