package topology

import (
	"cmp"
	"iter"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// LinkKey names a link by its ends, with A < B. So a GSL's A is the satellite.
type LinkKey struct {
	A NodeID `json:"a"`
	B NodeID `json:"b"`
}

// Key returns the key of the link between two nodes, given in any order.
func Key(a, b NodeID) LinkKey { return LinkKey{min(a, b), max(a, b)} }

// Other returns the end that is not id.
func (k LinkKey) Other(id NodeID) NodeID { return k.A + k.B - id }

// Compare orders keys by A, then B.
func (k LinkKey) Compare(other LinkKey) int {
	if k.A != other.A {
		return cmp.Compare(k.A, other.A)
	}
	return cmp.Compare(k.B, other.B)
}

// Direction is one way across a link.
type Direction struct{ From, To NodeID }

// Traffic is the count of bytes that have been sent in a direction.
type Traffic struct {
	Direction
	Bytes uint64
}

// Shape is what one direction of a link does to packets, in scenario time.
type Shape struct {
	Rate          units.Rate
	Delay, Jitter time.Duration
	Loss          units.Share
}

// Link is a link that is up. Its rates have the payload scale applied.
type Link struct {
	LinkKey
	Kind       LinkKind
	DistanceKm float64 // 0 if an end has no location
	AB, BA     Shape   // from A to B, and back
}

// From returns the direction that leaves one end.
func (l *Link) From(id NodeID) Shape {
	if id == l.A {
		return l.AB
	}
	return l.BA
}

// LinkEvent is what becomes of a link between two snapshots.
type LinkEvent uint8

// A link that moves is Reshaped in every slot.
const (
	Added LinkEvent = iota
	Reshaped
	Removed
)

// Changes yields, in order of key, the links that differ between two snapshots of one
// constellation. Only one that is Removed is old's. A nil old has no links.
func Changes(old, next *Snapshot) iter.Seq2[*Link, LinkEvent] {
	return func(yield func(*Link, LinkEvent) bool) {
		var before []Link
		if old != nil {
			before = old.Links
		}
		for after, more := next.Links, true; more && len(before)+len(after) > 0; {
			switch {
			case len(after) == 0 || len(before) > 0 && before[0].Compare(after[0].LinkKey) < 0:
				more, before = yield(&before[0], Removed), before[1:]
			case len(before) == 0 || before[0].LinkKey != after[0].LinkKey:
				more, after = yield(&after[0], Added), after[1:]
			default:
				more = before[0].AB == after[0].AB && before[0].BA == after[0].BA || yield(&after[0], Reshaped)
				before, after = before[1:], after[1:]
			}
		}
	}
}
