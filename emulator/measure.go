//go:build linux

package emulator

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// modelSamples bounds the work of finding the model's median over a long ping.
const modelSamples = 15

func (r *Run) ping(ctx context.Context, request *action.Ping) (action.Answer, error) {
	host, pair, err := r.locatePair(request.Pair)
	if err != nil {
		return nil, err
	}
	began, interval := r.now(), time.Duration(request.Interval)
	rtts, err := host.Ping(ctx, pair.From, pair.To, request.Count, interval)
	if err != nil {
		return nil, err
	}
	var expected []time.Duration
	for echo := 0; echo < request.Count; echo += 1 + request.Count/modelSamples {
		at := began + time.Duration(echo)*interval
		there, errThere := r.route(pair, at)
		back, errBack := r.route(action.Pair{From: pair.To, To: pair.From}, at)
		if errThere == nil && errBack == nil {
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
	host, pair, err := r.locatePair(request.Pair)
	if err != nil {
		return nil, err
	}
	route, err := r.route(pair, r.now())
	if err != nil {
		return nil, err
	}
	goodput, err := host.Perf(ctx, pair.From, pair.To, time.Duration(request.Duration))
	return action.PerfAnswer{GoodputBps: goodput, RateBps: route.Rate}, err
}

// locatePair returns the host of the first node, and both nodes' own names.
func (r *Run) locatePair(pair action.Pair) (worker.Host, action.Pair, error) {
	_, to, err := pair.IDs(r.constellation)
	if err != nil {
		return nil, pair, err
	}
	host, from, err := r.locate(pair.From)
	return host, action.Pair{From: from, To: r.constellation.Name(to)}, err
}
