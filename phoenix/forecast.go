package phoenix

import (
	"cmp"
	"sort"
	"time"
)

// Span is the time from From up to, but without, To.
type Span struct{ From, To time.Duration }

// Spans is a list of spans in order of time that do not overlap, such as the
// times at which a satellite is in sunlight.
type Spans []Span

// Next returns the span that holds t, or else the first one after t, cut so
// that it starts no earlier than t. With none left it is {Never, Never}.
func (s Spans) Next(t time.Duration) Span {
	for _, span := range s {
		if span.To > t {
			return Span{max(span.From, t), span.To}
		}
	}
	return Span{Never, Never}
}

// Holds reports whether t lies in a span.
func (s Spans) Holds(t time.Duration) bool { return s.Next(t).From == t }

// Within returns how much of the time between from and to the spans cover.
func (s Spans) Within(from, to time.Duration) (total time.Duration) {
	for _, span := range s {
		total += max(min(span.To, to)-max(span.From, from), 0)
	}
	return total
}

// Contact is a time during which a satellite has a link to a station.
type Contact struct {
	Span
	Station int32 // the station's number among all nodes
	RateBps int64 // of the link, headers included

	// GoodputBps is what is left of RateBps for payloads; 0 stands for all of it.
	GoodputBps int64
	// Setup is what each payload takes beyond its bytes: to connect, to reach
	// full speed, and to be acknowledged.
	Setup time.Duration
}

// SendTime returns for how long a payload occupies the link. Nothing takes no time.
func (c Contact) SendTime(sizeBytes int64) time.Duration {
	took := sendTime(sizeBytes, cmp.Or(c.GoodputBps, c.RateBps))
	if sizeBytes > 0 {
		took += c.Setup
	}
	return took
}

// Contacts is a satellite's contact plan, in order of time.
type Contacts []Contact

// Fit finds the first chance, no earlier than from, to send a payload to the
// ground within one contact. It returns that contact, cut to the time that the
// transfer takes.
func (c Contacts) Fit(from time.Duration, sizeBytes int64) (Contact, bool) {
	for _, contact := range c[sort.Search(len(c), func(i int) bool { return c[i].To > from }):] {
		start := max(contact.From, from)
		if end := start + contact.SendTime(sizeBytes); end <= contact.To {
			contact.Span = Span{start, end}
			return contact, true
		}
	}
	return Contact{}, false
}
