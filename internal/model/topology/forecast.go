package topology

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// Span is the time from Start up to but without End.
type Span struct{ Start, End time.Duration }

// Contact is a GSL of one satellite.
type Contact struct {
	Span
	Station NodeID
	Rate    units.Rate // downwards, with the payload scale applied
}

// acquired returns when a GSL that the plan assigned at a time comes up.
func (c *Constellation) acquired(assigned time.Duration, conditions Conditions) time.Duration {
	if assigned == always {
		return always
	}
	for _, change := range slices.Backward(conditions.gaps) {
		if change.at <= assigned {
			return assigned + change.gap
		}
	}
	return assigned + c.Scenario.Ground.HandoverGap
}

func (c *Constellation) pages(from, to time.Duration) iter.Seq[*page] {
	return func(yield func(*page) bool) {
		if c.Stations == 0 || from >= to {
			return
		}
		for index := c.plan.index(from); index <= c.plan.index(to-1); index++ {
			if !yield(c.plan.page(index)) {
				return
			}
		}
	}
}

// Contacts returns, in order and cut to the times given, the GSLs that
// undisturbed snapshots will show for a satellite.
func (c *Constellation) Contacts(satellite NodeID, from, to time.Duration) []Contact {
	return c.ContactsUnder(Conditions{}, satellite, from, to)
}

// ContactsUnder is Contacts if the conditions were to last.
func (c *Constellation) ContactsUnder(conditions Conditions, satellite NodeID, from, to time.Duration) []Contact {
	var contacts []Contact
	for p := range c.pages(from, to) {
		var linked ticks
		passes := p.of(satellite)
		for _, pass := range passes {
			linked |= pass.linked
		}
		for linked != 0 {
			first, _ := linked.firstRun()
			station, since := p.link(satellite, first)
			index := slices.IndexFunc(passes, func(candidate pass) bool { return candidate.station == station })
			_, end := (passes[index].linked & linked).firstRun()
			linked &^= tickRange(first, end)

			span := Span{max(from, p.time(first), c.acquired(since, conditions)), min(to, p.time(end))}
			last := len(contacts) - 1
			switch {
			case span.Start >= span.End:
			case conditions.Failed(satellite), conditions.Failed(station), conditions.LinkFailed(LinkKey{satellite, station}):
			case last >= 0 && contacts[last].Station == station && contacts[last].End == span.Start:
				contacts[last].End = span.End
			default:
				shape := Shape{Rate: c.Scenario.ScaleRate(c.Scenario.Links.GSL.Rate)}
				conditions.overrides[direction{satellite, station}].apply(&shape, c.Scenario)
				contacts = append(contacts, Contact{span, station, shape.Rate})
			}
		}
	}
	return contacts
}

// InView returns the spans in which any station sees a satellite, linked or not.
func (c *Constellation) InView(satellite NodeID, from, to time.Duration) []Span {
	var spans []Span
	for p := range c.pages(from, to) {
		var visible ticks
		for _, pass := range p.of(satellite) {
			visible |= pass.visible
		}
		for visible != 0 {
			first, end := visible.firstRun()
			visible &^= tickRange(first, end)
			spans = extend(spans, Span{max(from, p.time(first)), min(to, p.time(end))})
		}
	}
	return spans
}

func extend(spans []Span, next Span) []Span {
	switch last := len(spans) - 1; {
	case next.Start >= next.End:
		return spans
	case last >= 0 && spans[last].End == next.Start:
		spans[last].End = next.End
		return spans
	}
	return append(spans, next)
}

// InSight yields each satellite with each station that sees it at a time,
// without the cost of a snapshot.
func (c *Constellation) InSight(at time.Duration) iter.Seq2[NodeID, NodeID] {
	return func(yield func(satellite, station NodeID) bool) {
		p, tick := c.plan.pageAt(at)
		for satellite := range NodeID(c.Satellites) {
			for _, pass := range p.of(satellite) {
				if pass.visible.has(tick) && !yield(satellite, pass.station) {
					return
				}
			}
		}
	}
}

// LinksBetween returns, in order, every link that can be up at some time from
// one instant to another, both included, under any conditions.
func (c *Constellation) LinksBetween(from, to time.Duration) []LinkKey {
	keys := map[LinkKey]bool{}
	for _, sh := range c.shells {
		for interval := floorDiv(from, pairingInterval); interval <= floorDiv(to, pairingInterval); interval++ {
			for _, key := range sh.isls(c, time.Duration(interval)*pairingInterval) {
				keys[key] = true
			}
			if !sh.nearest {
				break
			}
		}
	}
	for p := range c.pages(from, to+1) {
		window := tickRange(int(max(0, from-p.start)/tickLength), int(min(lastTick, (to-p.start)/tickLength))+1)
		for satellite := range NodeID(c.Satellites) {
			for _, pass := range p.of(satellite) {
				if pass.linked&window != 0 {
					keys[LinkKey{satellite, pass.station}] = true
				}
			}
		}
	}
	for station := NodeID(c.Satellites); station < c.Center; station++ {
		keys[LinkKey{station, c.Center}] = true
	}
	return slices.SortedFunc(maps.Keys(keys), LinkKey.Compare)
}

// LongestDelay returns the delay of a satellite's downlink at the further end of a contact.
func (c *Constellation) LongestDelay(conditions Conditions, satellite NodeID, contact Contact) time.Duration {
	var longestKm float64
	for _, at := range [...]time.Duration{contact.Start, contact.End} {
		if position, err := c.inertial(satellite, at); err == nil {
			longestKm = max(longestKm, c.rotation(at).Fixed(position).Distance(c.site(contact.Station).fixed))
		}
	}
	return c.delay(conditions, direction{satellite, contact.Station}, longestKm)
}
