//go:build linux

package emulator

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// The kinds of error of Start and of a Run's methods, for errors.Is. An error of none
// of these kinds is some other failure to carry out a valid request.
var (
	// ErrInvalid means that the arguments could never work. Nothing was done or logged.
	ErrInvalid = errors.New("invalid argument")
	// ErrNoRoute means that the model has no route now, or that pins make a loop.
	ErrNoRoute = errors.New("no route")
	// ErrEnded means that the run ended before the request could.
	ErrEnded = errors.New("the run has ended")
)

// Rate is a data rate in bits per second.
type Rate int64

// Decimal multiples of a Rate.
const (
	Kbps Rate = 1000
	Mbps      = 1000 * Kbps
	Gbps      = 1000 * Mbps
)

// String writes the rate exactly, as a scenario does: "50Mbps".
func (r Rate) String() string { return units.Rate(r).String() }

// Bytes is a data size.
type Bytes int64

// Decimal multiples of Bytes.
const (
	KB Bytes = 1000
	MB       = 1000 * KB
	GB       = 1000 * MB
)

// String writes the size exactly, as a scenario does: "100MB".
func (b Bytes) String() string { return units.Bytes(b).String() }

// extensible, as a blank field, keeps callers from comparing a struct with ==
// and from writing it without field names, so that it can gain any field later.
type extensible [0]func()

// Now returns the scenario time. It stands still once the run has ended.
func (r *Run) Now() time.Duration { return r.now() }

// SleepUntil waits for a scenario time, and returns at once if that is past.
// If the run ends first, as it does at the scenario's duration, the error is [ErrEnded].
func (r *Run) SleepUntil(ctx context.Context, at time.Duration) error {
	sleeping, wake := context.WithCancel(ctx)
	defer wake()
	defer context.AfterFunc(r.ctx, wake)()
	_ = r.clock.SleepUntil(sleeping, min(max(at, 0), r.scenario.Duration)) // the cause is found below
	if r.isEnding() {
		return ErrEnded
	}
	return ctx.Err()
}

// Stop ends the run now, and then does what Wait does. It may be called again,
// and after the end, but not from Options.Progress or Options.Notice.
func (r *Run) Stop() error {
	_, err := perform[action.Applied](context.Background(), r, "stop", &action.Stop{})
	return errors.Join(err, r.Wait())
}

func (r *Run) isEnding() bool { return r.ctx.Err() != nil || r.now() >= r.scenario.Duration }

func (r *Run) hasEnded() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

// perform carries out a request as Do does, and returns its answer.
func perform[A action.Answer](ctx context.Context, r *Run, name string, request action.Request) (A, error) {
	var none A
	spec, err := specFor(name, request)
	if err != nil {
		return none, r.classify(err)
	}
	answer, err := caller{r, fromAPI}.Do(ctx, spec, request)
	if err != nil {
		return none, r.classify(err)
	}
	return answer.(A), nil
}

// performStream is perform for a request with streams, and returns an exit code.
func performStream(ctx context.Context, r *Run, name string, request action.Request, streams execio.Command) (int, error) {
	spec, err := specFor(name, request)
	if err != nil {
		return 0, r.classify(err)
	}
	code, err := caller{r, fromAPI}.Stream(ctx, spec, request, streams)
	return code, r.classify(err)
}

// specFor finds a request's action. It also reads the request back from JSON,
// since some values, such as a share above 100 %, are refused only by the parser.
func specFor(name string, request action.Request) (action.Spec, error) {
	spec, err := action.Find(name)
	if err == nil {
		_, err = spec.Parse(action.Encode(request))
	}
	return spec, err
}

// defaultsOf returns an action's request with its defaults.
func defaultsOf[R action.Request](name string) R {
	spec, _ := action.Find(name) // the names are constants
	return spec.New().(R)
}

// classified is an error with its own message that also is of one of the exported kinds.
type classified struct{ cause, kind error }

func (e classified) Error() string   { return e.cause.Error() }
func (e classified) Unwrap() []error { return []error{e.cause, e.kind} }

func (r *Run) classify(err error) error {
	_, invalid := errors.AsType[*action.Invalid](err)
	switch {
	case err == nil:
		return nil
	case invalid:
		return classified{err, ErrInvalid}
	case errors.Is(err, routing.ErrNoRoute), errors.Is(err, routing.ErrLoop):
		return classified{err, ErrNoRoute}
	case r.isEnding():
		return classified{err, ErrEnded}
	}
	return err
}

func invalidArgument(name string, cause error) error {
	return classified{fmt.Errorf("%s: %w", name, cause), ErrInvalid}
}

func fromSeconds(s float64) time.Duration { return time.Duration(math.Round(s * 1e9)) }

func fromMilliseconds(ms float64) time.Duration { return time.Duration(math.Round(ms * 1e6)) }

// ifKnown returns a pointer to a value, or nil if it is not known.
func ifKnown[T any](value T, known bool) *T {
	if !known {
		return nil
	}
	return &value
}

// convertOptional converts into a new variable, so the run shares none with its caller.
func convertOptional[To, From ~int64 | ~float64](value *From) *To {
	if value == nil {
		return nil
	}
	return new(To(*value))
}
