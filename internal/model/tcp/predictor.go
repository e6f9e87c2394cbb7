package tcp

import (
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// reordering is how far out of order the calls to Begin may be without loss of accuracy.
const reordering = 500 * time.Millisecond

// Predictor follows the transfers of an emulated run. It knows when each
// began, its size and its path, and never a measured duration. It is not safe
// for concurrent use.
type Predictor struct {
	settled *Network[uint64] // up to a little before the latest Begin
	flows   map[uint64]Flow  // those in settled
	took    map[uint64]time.Duration
	asked   map[uint64]bool // answered, but still in settled

	// ahead is a copy of settled that has run on, as if no other transfer began.
	ahead     *Network[uint64]
	tookAhead map[uint64]time.Duration
}

// NewPredictor returns one that knows of no transfer.
func NewPredictor() *Predictor {
	return &Predictor{
		settled: NewNetwork[uint64](-reordering),
		flows:   map[uint64]Flow{}, took: map[uint64]time.Duration{}, asked: map[uint64]bool{},
	}
}

// Begin notes that the first byte of a payload was sent. A transfer that has
// the same id is replaced. With no hops there is no prediction.
func (p *Predictor) Begin(id uint64, at time.Duration, size units.Bytes, hops []Hop) {
	p.advance(at - reordering)
	p.Forget(id)
	if len(hops) > 0 {
		p.flows[id] = p.settled.Start(id, at, size, p.settled.Path(hops))
	}
}

// Reroute follows a disturbance: from a time on, each transfer takes the path
// that route gives between its ends. One that is given none keeps its own.
func (p *Predictor) Reroute(at time.Duration, route func(from, to int) []Hop) {
	p.advance(at)
	for t := range p.settled.Transfers() {
		if hops := route(t.Path.Hops[0].From, t.Path.Hops[len(t.Path.Hops)-1].To); len(hops) > 0 {
			p.settled.Reroute(t.Flow, p.settled.Path(hops))
		}
	}
}

func (p *Predictor) advance(until time.Duration) {
	p.ahead = nil
	for t, at := range p.settled.Advance(until) {
		if !p.asked[t.Payload] {
			p.took[t.Payload] = at - t.Began
		}
		delete(p.flows, t.Payload)
		delete(p.asked, t.Payload)
	}
}

// Transfer returns the predicted time from a payload's first byte sent to its
// last byte received, given the transfers begun so far. It answers once for
// each Begin.
func (p *Predictor) Transfer(id uint64) (time.Duration, bool) {
	if took, ok := p.took[id]; ok {
		delete(p.took, id)
		return took, true
	}
	if _, known := p.flows[id]; !known || p.asked[id] {
		return 0, false
	}
	// The flow stays, so that when it really ended has no effect on the others.
	p.asked[id] = true
	if p.ahead == nil {
		p.ahead, p.tookAhead = p.settled.clone(), map[uint64]time.Duration{}
	}
	if _, ok := p.tookAhead[id]; !ok {
		for t, at := range p.ahead.Advance(math.MaxInt64) {
			if p.tookAhead[t.Payload] = at - t.Began; t.Payload == id {
				break
			}
		}
	}
	return p.tookAhead[id], true
}

// Forget drops a transfer that was given up.
func (p *Predictor) Forget(id uint64) {
	delete(p.took, id)
	if flow, ok := p.flows[id]; ok {
		p.settled.Cancel(flow)
		delete(p.flows, id)
		delete(p.asked, id)
		p.ahead = nil
	}
}
