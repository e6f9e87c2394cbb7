//go:build linux

package agent

import (
	"math"
	"testing"
	"time"
)

// bottleneck runs governed senders through one fluid queue, in steps of a millisecond. It returns
// their shares of the last second, and the longest queue in it. A rival keeps the queue at 90 ms.
func bottleneck(rtts []time.Duration, rival bool) (shares []float64, longest time.Duration) {
	const bytesPS, steps = 125e6, 20_000
	governors, rates := make([]governor, len(rtts)), make([]float64, len(rtts))
	delivered, queues := make([][]float64, len(rtts)), []float64{0}
	for i := range rtts {
		governors[i].share, delivered[i] = queueShare, []float64{0}
	}
	for step := range steps {
		offered := 0.0
		for i, rtt := range rtts {
			then := max(step-int(rtt.Milliseconds()), 0) // news takes a round trip
			limit, limited := governors[i].limit(reading{
				ackedAt:  ackedAt{time.Duration(step) * time.Millisecond, uint64(delivered[i][then])},
				emptyRTT: rtt, rtt: rtt + time.Duration(queues[then]*1e9), slowestBytesPS: bytesPS,
			})
			if rates[i] = bytesPS; limited {
				rates[i] = min(limit, bytesPS)
			}
			offered += rates[i]
		}
		queue := min(max(queues[step]+(offered/bytesPS-1)/1000, 0), 0.1)
		served := bytesPS / offered
		if rival {
			queue, served = 0.09, 1
		} else if queue == 0 {
			served = 1
		}
		queues = append(queues, queue)
		for i := range rtts {
			delivered[i] = append(delivered[i], delivered[i][step]+rates[i]*served/1000)
		}
		if step >= steps-1000 {
			longest = max(longest, time.Duration(queue*1e9))
		}
	}
	for i := range rtts {
		shares = append(shares, (delivered[i][steps]-delivered[i][steps-1000])/bytesPS)
	}
	return shares, longest
}

func TestGovernedPayloadsShareEquallyWithoutFillingTheBuffer(t *testing.T) {
	const ms = time.Millisecond
	for _, rtts := range [][]time.Duration{{150 * ms}, {150 * ms, 140 * ms}, {200 * ms, 24 * ms}, {30 * ms, 80 * ms, 120 * ms}} {
		shares, longest := bottleneck(rtts, false)
		for _, share := range shares {
			if math.Abs(share*float64(len(rtts))-1) > 0.05 || longest > time.Duration(len(rtts)+1)*queueShare {
				t.Errorf("round trips %v: shares %.2f, and a queue of %v", rtts, shares, longest)
			}
		}
	}
}

func TestAPayloadDoesNotYieldToARival(t *testing.T) {
	if shares, _ := bottleneck([]time.Duration{50 * time.Millisecond}, true); shares[0] < 0.99 {
		t.Errorf("it holds itself to %.2f of the link", shares[0])
	}
}
