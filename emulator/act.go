//go:build linux

package emulator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// Where a request came from, as events.jsonl says it.
const (
	fromAPI      = "api"
	fromScenario = "scenario"
	fromWeb      = "web" // only reads, and is not logged
)

// Do carries out an action as POST /v1/NAME does: args is a JSON object, or
// nil, and the answer is JSON.
func (r *Run) Do(ctx context.Context, name string, args json.RawMessage) (json.RawMessage, error) {
	var request action.Request
	var answer action.Answer
	spec, err := action.Find(name)
	if err == nil {
		request, err = spec.Parse(args)
	}
	if err == nil {
		answer, err = caller{r, fromAPI}.Do(ctx, spec, request)
	}
	if err != nil {
		return nil, r.classify(err)
	}
	return json.Marshal(answer)
}

// caller is the run as one source of requests sees it.
type caller struct {
	run    *Run
	origin string
}

// Do implements api.Doer.
func (c caller) Do(ctx context.Context, spec action.Spec, request action.Request) (action.Answer, error) {
	// These two work in any state.
	switch request.(type) {
	case *action.Status:
		return c.run.status(), nil
	case *action.Stop:
		answer := action.Applied{TimeS: c.run.status().TimeS}
		if c.run.enter() == nil {
			c.log(record.At(c.run.now()), spec, request, answer, nil)
			c.run.actions.Done()
		}
		c.run.stop()
		return answer, nil
	}
	return c.perform(ctx, spec, request, func(ctx context.Context) (action.Answer, error) {
		return c.run.dispatch(ctx, request)
	})
}

// Stream implements api.Streamer.
func (c caller) Stream(ctx context.Context, spec action.Spec, request action.Request, streams execio.Command) (code int, err error) {
	_, err = c.perform(ctx, spec, request, func(ctx context.Context) (_ action.Answer, err error) {
		switch request := request.(type) {
		case *action.Exec:
			code, err = c.run.exec(ctx, request, streams)
			return action.ExecAnswer{ExitCode: code}, err
		case *action.Capture:
			return action.Written{Path: action.Stdout}, c.run.capture(ctx, request, streams.Stdout)
		}
		return nil, fmt.Errorf("%s has no streams", spec.Name)
	})
	return code, err
}

// perform checks a request, carries it out for no longer than the run lasts, and logs it.
func (c caller) perform(ctx context.Context, spec action.Spec, request action.Request, work func(context.Context) (action.Answer, error)) (action.Answer, error) {
	r := c.run
	if err := spec.Check(request, r.constellation); err != nil {
		return nil, err
	}
	if err := r.enter(); err != nil {
		return nil, err
	}
	defer r.actions.Done()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(r.ctx, cancel)()

	at := record.At(r.now())
	answer, err := work(ctx)
	if errors.Is(err, context.Canceled) && r.ctx.Err() != nil {
		err = errors.New("the run ended first")
	}
	c.log(at, spec, request, answer, err)
	return answer, err
}

func (c caller) log(at record.Time, spec action.Spec, request action.Request, answer action.Answer, failure error) {
	if c.origin == fromWeb {
		return
	}
	entry := record.Event{At: at, Action: spec.Name, Origin: c.origin, Args: action.Encode(request)}
	if failure != nil {
		entry.Error = failure.Error()
	} else {
		entry.Result, _ = json.Marshal(answer) // plain data always encodes
	}
	_ = c.run.results.Event(entry) // the error is sticky, and the next checkpoint ends the run
}

func (r *Run) dispatch(ctx context.Context, request action.Request) (action.Answer, error) {
	switch request := request.(type) {
	case action.Disturbance:
		return r.disturb(request)
	case *action.Path:
		return r.path(request)
	case *action.Distance:
		return r.distance(request)
	case *action.Node:
		return r.node(ctx, request)
	case *action.Routes:
		return r.routes(ctx, request)
	case *action.Ping:
		return r.ping(ctx, request)
	case *action.Perf:
		return r.perf(ctx, request)
	case *action.Inject:
		return r.inject(ctx, request, nil)
	case *action.Exec:
		return r.execCollected(ctx, request)
	case *action.Copy:
		return r.copy(ctx, request)
	case *action.Capture:
		return r.captureToFile(ctx, request)
	}
	return nil, fmt.Errorf("the emulator cannot carry out a %T", request)
}
