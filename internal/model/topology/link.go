package topology

import (
	"cmp"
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

// Difference is what turns one snapshot's links into another's.
type Difference struct {
	Added, Removed []Link
	Changed        []Link // in both, with the new shapes; moving links are here in every slot
}

// Diff compares two snapshots of one constellation. A nil old has no links.
func Diff(old, next *Snapshot) Difference {
	var before []Link
	if old != nil {
		before = old.Links
	}
	diff := Difference{Changed: make([]Link, 0, len(before))}
	for _, link := range next.Links {
		for len(before) > 0 && before[0].Compare(link.LinkKey) < 0 {
			diff.Removed, before = append(diff.Removed, before[0]), before[1:]
		}
		if len(before) == 0 || before[0].LinkKey != link.LinkKey {
			diff.Added = append(diff.Added, link)
			continue
		}
		if before[0].AB != link.AB || before[0].BA != link.BA {
			diff.Changed = append(diff.Changed, link)
		}
		before = before[1:]
	}
	diff.Removed = append(diff.Removed, before...)
	return diff
}
