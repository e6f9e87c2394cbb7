//go:build linux

package emulator

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// modelSamples bounds the work of finding the model's median over a long ping.
const modelSamples = 15

func (r *Run) ping(ctx context.Context, request *action.Ping) (action.Answer, error) {
	from, to := r.id(request.From), r.id(request.To)
	host, err := r.hostOf(from)
	if err != nil {
		return nil, err
	}
	began, interval := r.now(), time.Duration(request.Interval)
	rtts, err := host.Ping(ctx, from, to, request.Count, interval)
	if err != nil {
		return nil, err
	}
	var expected []time.Duration
	for echo := 0; echo < request.Count; echo += 1 + request.Count/modelSamples {
		snapshot := r.snapshot(began + time.Duration(echo)*interval)
		if there, back, err := routing.NewFinder(snapshot).RoundTrip(from, to); err == nil {
			expected = append(expected, there.Delay+back.Delay)
		}
	}
	return action.PingAnswer{
		Sent: request.Count, Received: len(rtts),
		RTTMs: quantileMs(rtts, 0.5), MinRTTMs: quantileMs(rtts, 0), MaxRTTMs: quantileMs(rtts, 1),
		ExpectedRTTMs: quantileMs(expected, 0.5),
	}, nil
}

func quantileMs(times []time.Duration, q float64) *float64 {
	if len(times) == 0 {
		return nil
	}
	return new(record.Milliseconds(record.Quantile(times, q)))
}

func (r *Run) perf(ctx context.Context, request *action.Perf) (action.Answer, error) {
	from, to := r.id(request.From), r.id(request.To)
	host, err := r.hostOf(from)
	if err != nil {
		return nil, err
	}
	route, err := r.route(from, to, r.now())
	if err != nil {
		return nil, err
	}
	goodput, err := host.Perf(ctx, from, to, time.Duration(request.Duration))
	return action.PerfAnswer{GoodputBps: goodput, RateBps: route.Rate}, err
}
