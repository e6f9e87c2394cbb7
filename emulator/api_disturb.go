//go:build linux

package emulator

import (
	"context"
	"errors"
	"time"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Applied answers a disturbance, once that is in the kernel with its routes.
type Applied struct {
	At    time.Duration // the scenario time by then
	Nodes []string      // those that Fail or Recover named, or chose for a share
}

func performDisturbance(ctx context.Context, r *Run, name string, request action.Request) (Applied, error) {
	a, err := perform[action.Applied](ctx, r, name, request)
	return Applied{At: fromSeconds(a.TimeS), Nodes: a.Nodes}, err
}

// Target names what fails or recovers. Give one of Nodes, Link and Share.
type Target struct {
	Nodes []string
	Link  [2]string // its two ends
	Share float64   // of all satellites, from 0 to 1
	Seed  *int64    // chooses the share's satellites; the scenario's seed by default
}

func (t Target) request(name string) (action.Target, error) {
	target := action.Target{Nodes: t.Nodes, Share: units.Share(t.Share), Seed: t.Seed}
	if t.Link == [2]string{} {
		return target, nil
	}
	if len(t.Nodes) > 0 || t.Share != 0 {
		return target, invalidArgument(name, errors.New("give only one of nodes, a link and a share"))
	}
	target.Nodes, target.Link = t.Link[:], true
	return target, nil
}

// Fail takes nodes or a link out of service. A failed node loses its links, and
// the tasks that it holds fail.
func (r *Run) Fail(ctx context.Context, target Target) (Applied, error) {
	request, err := target.request("fail")
	if err != nil {
		return Applied{}, err
	}
	return performDisturbance(ctx, r, "fail", &action.Fail{Target: request})
}

// Recover undoes Fail. A node whose agent died, or whose host was lost, cannot recover.
func (r *Run) Recover(ctx context.Context, target Target) (Applied, error) {
	request, err := target.request("recover")
	if err != nil {
		return Applied{}, err
	}
	return performDisturbance(ctx, r, "recover", &action.Recover{Target: request})
}

// RecoverAll brings back every failed link, and every failed node that can recover.
func (r *Run) RecoverAll(ctx context.Context) (Applied, error) {
	return performDisturbance(ctx, r, "recover", &action.Recover{All: true})
}

// ShapeOptions says what to change about a link. A nil field stays as it is, so
// that zero can be asked for: Loss: new(0.0). Give Reset, or some of the first four.
type ShapeOptions struct {
	Rate   *Rate          // before payload_scale is applied
	Delay  *time.Duration // one way, in place of the propagation delay
	Jitter *time.Duration // how far each packet's delay may stray
	Loss   *float64       // from 0 to 1
	OneWay bool           // only from the first node to the second
	Reset  bool           // go back to the model
	_      extensible
}

// Shape overrides the model on the link between two nodes.
func (r *Run) Shape(ctx context.Context, from, to string, options ShapeOptions) (Applied, error) {
	return performDisturbance(ctx, r, "shape", &action.Shape{
		Pair: action.Pair{From: from, To: to}, OneWay: options.OneWay, Reset: options.Reset,
		Rate: convertOptional[units.Rate](options.Rate), Loss: convertOptional[units.Share](options.Loss),
		Delay: convertOptional[units.Duration](options.Delay), Jitter: convertOptional[units.Duration](options.Jitter),
	})
}

// PinOptions says what to do with a next hop. Give either Via or Reset.
type PinOptions struct {
	Via   string // the neighbour to send through
	Reset bool   // go back to the computed route
	_     extensible
}

// Pin makes one node send packets for another through a neighbour, while it is linked to that.
func (r *Run) Pin(ctx context.Context, from, to string, options PinOptions) (Applied, error) {
	return performDisturbance(ctx, r, "pin", &action.Pin{Pair: action.Pair{From: from, To: to}, Via: options.Via, Reset: options.Reset})
}

// Gap sets the time without a link at each handover to come. It may be 0.
func (r *Run) Gap(ctx context.Context, gap time.Duration) (Applied, error) {
	return performDisturbance(ctx, r, "gap", &action.Gap{Gap: new(units.Duration(gap))})
}
