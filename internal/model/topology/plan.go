package topology

import (
	"math"
	"math/bits"
	"slices"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// The contact plan says, for each whole second, which stations see each
// satellite and which one has it. It is made a page at a time, and each page
// starts from the links that the page before it ended with.
const (
	pageTicks  = 64
	lastTick   = pageTicks - 1
	tickLength = time.Second
	pageLength = pageTicks * tickLength

	// always is the start of the links that the plan begins with.
	always time.Duration = math.MinInt64
)

// ticks has a bit for each second of a page.
type ticks uint64

func (t ticks) has(tick int) bool { return t>>uint(tick)&1 != 0 }

// runStart returns the first of the unbroken ticks that lead up to tick.
func (t ticks) runStart(tick int) int {
	return tick + 1 - bits.LeadingZeros64(^(uint64(t) << uint(lastTick-tick)))
}

// firstRun returns the earliest unbroken ticks, from first up to but without end.
func (t ticks) firstRun() (first, end int) {
	first = bits.TrailingZeros64(uint64(t))
	return first, first + bits.TrailingZeros64(^(uint64(t) >> uint(first)))
}

// tickRange has the ticks from first up to but without end.
func tickRange(first, end int) ticks { return (ticks(1)<<uint(end) - 1) &^ (ticks(1)<<uint(first) - 1) }

// pass is one satellite over one station during a page.
type pass struct {
	station         NodeID
	visible, linked ticks
	since           time.Duration // when the link of tick 0 was assigned
}

// page does not change once it is in the plan.
type page struct {
	start  time.Duration
	first  []int32 // by satellite, into passes
	passes []pass
}

func (p *page) of(satellite NodeID) []pass {
	if len(p.passes) == 0 {
		return nil
	}
	return p.passes[p.first[satellite]:p.first[satellite+1]]
}

func (p *page) time(tick int) time.Duration { return p.start + time.Duration(tick)*tickLength }

// link returns the station that has a satellite, or None, and since when.
func (p *page) link(satellite NodeID, tick int) (station NodeID, since time.Duration) {
	for _, pass := range p.of(satellite) {
		if !pass.linked.has(tick) {
			continue
		}
		if first := pass.linked.runStart(tick); first > 0 {
			return pass.station, p.time(first)
		}
		return pass.station, pass.since
	}
	return None, 0
}

// plan holds the pages from the start of the warm-up on.
type plan struct {
	c      *Constellation
	origin time.Duration
	finder passFinder

	mu       sync.Mutex // guards the rest
	kept     []*page    // the pages from made-len(kept) up to made
	made     int64
	last     *page
	keepFrom int64
}

func (p *plan) init(c *Constellation) {
	p.c, p.finder = c, newPassFinder(c)
	p.origin = time.Duration(floorDiv(-c.Scenario.Warmup, tickLength)) * tickLength
}

func floorDiv(t, step time.Duration) int64 {
	if t%step < 0 {
		return int64(t/step) - 1
	}
	return int64(t / step)
}

func (p *plan) index(at time.Duration) int64 { return floorDiv(at-p.origin, pageLength) }

func (p *plan) pageAt(at time.Duration) (*page, int) {
	found := p.page(p.index(at))
	return found, int((at - found.start) / tickLength)
}

func (p *plan) page(index int64) *page {
	if index < 0 || p.c.Stations == 0 {
		return p.build(index, nil) // no history leads here
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if index < p.made-int64(len(p.kept)) {
		// Forgotten: only its history can bring it back.
		p.kept, p.made, p.last = nil, 0, nil
	}
	p.keepFrom = min(p.keepFrom, index)
	for ; p.made <= index; p.made++ {
		p.last = p.build(p.made, p.last)
		if p.made >= p.keepFrom {
			p.kept = append(p.kept, p.last)
		}
	}
	return p.kept[int64(len(p.kept))-(p.made-index)]
}

// Forget frees the contact plan before a time, so that a long run needs no more
// memory than a short one. Earlier times still get the same answers, but slowly.
func (c *Constellation) Forget(before time.Duration) {
	p := &c.plan
	p.mu.Lock()
	defer p.mu.Unlock()
	p.keepFrom = p.index(before)
	if drop := min(int64(len(p.kept)), p.keepFrom-(p.made-int64(len(p.kept)))); drop > 0 {
		p.kept = slices.Delete(p.kept, 0, int(drop))
	}
}

func (p *plan) build(index int64, previous *page) *page {
	next := &page{start: p.origin + time.Duration(index)*pageLength}
	if p.c.Stations > 0 {
		p.assign(next, previous, p.finder.fill(next))
	}
	return next
}

// bid is a pass that could become a link.
type bid struct{ flight, pass int32 }

// assign gives free antennas to free satellites, nearest pair first. With the
// hold rule a link lasts until its satellite sets; otherwise every second starts afresh.
func (p *plan) assign(next, previous *page, flights []flight) {
	ground := &p.c.Scenario.Ground
	busy := make([]int, len(p.c.Nodes)) // antennas in use
	held := make([]*pass, len(flights))
	for i, f := range flights {
		station, since := None, always
		if previous != nil {
			station, since = previous.link(f.satellite, lastTick)
		}
		passes := next.of(f.satellite)
		for j := range passes {
			switch pass := &passes[j]; {
			case pass.station == station:
				pass.since, held[i] = since, pass
				busy[station]++
			case previous == nil:
				pass.since = always
			default:
				pass.since = next.start
			}
		}
	}

	hold := ground.Handover != scenario.HandoverNearest
	var bids []bid
	var order []uint64 // squared distance above index: plain integers sort fastest
	for tick := range pageTicks {
		for i, pass := range held {
			switch {
			case pass == nil:
			case hold && pass.visible.has(tick):
				pass.linked |= 1 << tick
			default:
				busy[pass.station]--
				held[i] = nil
			}
		}
		bids, order = bids[:0], order[:0]
		for i := range flights {
			if held[i] != nil {
				continue
			}
			f := &flights[i]
			for j := next.first[f.satellite]; j < next.first[f.satellite+1]; j++ {
				if pass := &next.passes[j]; pass.visible.has(tick) && busy[pass.station] < ground.Antennas {
					line := f.at(tick).Sub(p.c.site(pass.station).fixed)
					order = append(order, uint64(math.Float32bits(float32(line.Dot(line))))<<32|uint64(len(bids)))
					bids = append(bids, bid{int32(i), j})
				}
			}
		}
		slices.Sort(order)
		for _, key := range order {
			b := bids[uint32(key)]
			if pass := &next.passes[b.pass]; held[b.flight] == nil && busy[pass.station] < ground.Antennas {
				held[b.flight] = pass
				pass.linked |= 1 << tick
				busy[pass.station]++
			}
		}
	}
}
