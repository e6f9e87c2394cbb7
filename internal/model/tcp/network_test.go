package tcp

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

func arrivals(n *Network[int], until time.Duration) map[int]time.Duration {
	ends := map[int]time.Duration{}
	for t, at := range n.Advance(until) {
		ends[t.Payload] = at
	}
	return ends
}

type trial struct {
	at    time.Duration
	bytes float64
	hops  []Hop
}

func randomTrials(random *rand.Rand, count int) []trial {
	var rates [8]units.Rate
	for i := range rates {
		rates[i] = units.Rate(20+random.IntN(80)) * units.Mbps
	}
	trials := make([]trial, count)
	for i := range trials {
		trials[i] = trial{at: time.Duration(random.IntN(3000)) * time.Millisecond, bytes: float64(1e5 + random.IntN(2e6))}
		first := random.IntN(len(rates))
		for from, last := first, first+random.IntN(len(rates)-first); from <= last; from++ {
			trials[i].hops = append(trials[i].hops, Hop{From: from, To: from + 1, Rate: rates[from]})
		}
	}
	return trials
}

// inSmallSteps counts every link's users anew, five thousand times a second.
func inSmallSteps(trials []trial) []time.Duration {
	const step = 200 * time.Microsecond
	ends, sent := make([]time.Duration, len(trials)), make([]float64, len(trials))
	for now, left := time.Duration(0), len(trials); left > 0; now += step {
		var users [8]float64
		for i, t := range trials {
			for _, hop := range t.hops {
				if t.at <= now && ends[i] == 0 {
					users[hop.From]++
				}
			}
		}
		for i, t := range trials {
			if t.at > now || ends[i] != 0 {
				continue
			}
			bytesPS := math.Inf(1)
			for _, hop := range t.hops {
				bytesPS = min(bytesPS, float64(hop.Rate)/8*1448/1514/users[hop.From])
			}
			if sent[i] += bytesPS * step.Seconds(); sent[i] >= t.bytes {
				ends[i], left = now+step, left-1
			}
		}
	}
	return ends
}

func TestSharesAgreeWithSmallSteps(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, c := range []struct {
		rounds, flows int
		tolerance     float64
	}{{20, exactUsers, 0}, {2, 150, 1.0 / exactUsers}} {
		for range c.rounds {
			trials, n := randomTrials(random, c.flows), NewNetwork[int](0)
			for i, trial := range trials {
				n.Start(i, trial.at, units.Bytes(trial.bytes), n.Path(trial.hops))
			}
			got := arrivals(n, time.Hour)
			for i, want := range inSmallSteps(trials) {
				if allowed := 3*time.Millisecond + time.Duration(c.tolerance*float64(want-trials[i].at)); (got[i] - want).Abs() > allowed {
					t.Fatalf("of %d flows, number %d ends at %v, want %v", c.flows, i, got[i], want)
				}
			}
		}
	}
}

// Payloads that never leave slow start must still queue for a link.
func TestShortFlowsCannotExceedALink(t *testing.T) {
	const flows = 500
	n := NewNetwork[int](0)
	path := n.Path([]Hop{hop(0, 1, 100*time.Millisecond)})
	for i := range flows {
		n.Start(i, 0, oneSecond/50, path)
	}
	var last time.Duration
	for _, at := range n.Advance(time.Hour) {
		last = at
	}
	if least := flows * time.Second / 50; last < least || last > least+time.Second {
		t.Errorf("ten seconds of payloads took %v", last)
	}
}

func TestAFlowFollowsItsLinks(t *testing.T) {
	n := NewNetwork[int](0)
	flow := n.Start(0, 0, 3*oneSecond, n.Path([]Hop{hop(0, 1, 0)}))
	arrivals(n, time.Second)
	n.Path([]Hop{{From: 0, To: 1, Rate: 50 * units.Mbps}})
	arrivals(n, 3*time.Second)
	n.Reroute(flow, nil)
	arrivals(n, 10*time.Second)
	n.Reroute(flow, n.Path([]Hop{hop(0, 2, 0), hop(2, 1, 0)}))
	// A third at the full rate, a third at half of it, an outage, and a third on the detour.
	if end := arrivals(n, time.Hour)[0]; (end - 11*time.Second).Abs() > time.Millisecond {
		t.Errorf("it ends at %v, want 11s", end)
	}
}

func TestALargerPayloadNeverArrivesSooner(t *testing.T) {
	var previous time.Duration
	for bytes := 100.0; bytes < 1e9; bytes *= 1.01 {
		took := slowStartCost(bytes, 1e8, 150*time.Millisecond) + duration(bytes/1e8)
		if took < previous {
			t.Fatalf("%.0f bytes take %v, and fewer take %v", bytes, took, previous)
		}
		previous = took
	}
}
