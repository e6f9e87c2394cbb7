package topology

import (
	"iter"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// Span is the time from Start up to but without End.
type Span struct{ Start, End time.Duration }

// Contact is a GSL of one satellite. Rate and Delay are those of the downlink,
// at whichever end of the span is worse. A pass that is down at an end is no contact.
type Contact struct {
	Span
	Station NodeID
	Rate    units.Rate // with the payload scale applied
	Delay   time.Duration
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

			span := Span{max(from, p.time(first), c.plan.acquired(since, conditions)), min(to, p.time(end))}
			last := len(contacts) - 1
			switch {
			case span.Start >= span.End, conditions.cut(LinkKey{satellite, station}):
			case last >= 0 && contacts[last].Station == station && contacts[last].End == span.Start:
				contacts[last].End = span.End
			default:
				contacts = append(contacts, Contact{Span: span, Station: station})
			}
		}
	}
	for i := range contacts {
		contact := &contacts[i]
		first := c.downlink(satellite, contact.Station, contact.Start, &conditions)
		last := c.downlink(satellite, contact.Station, contact.End, &conditions)
		contact.Rate, contact.Delay = min(first.Rate, last.Rate), max(first.Delay, last.Delay)
	}
	return slices.DeleteFunc(contacts, func(contact Contact) bool { return contact.Rate == 0 })
}

// downlink has no rate if the link is down.
func (c *Constellation) downlink(satellite, station NodeID, at time.Duration, conditions *Conditions) Shape {
	position, err := c.position(satellite, at, c.rotation(at))
	if err != nil { // the orbit decays just as the contact ends
		position = c.site(station).fixed
	}
	link := Link{LinkKey: LinkKey{satellite, station}}
	if !c.evaluate(&link, c.ClassOf(link.LinkKey), at, position, c.site(station).fixed, conditions) {
		return Shape{}
	}
	return link.AB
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
