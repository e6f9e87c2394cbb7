package topology

import (
	"slices"
	"time"
)

// LinkSource says which pairs of nodes point at each other. Whether such a
// pair's link is up is then for its LinkModel to say. A source must be safe for
// concurrent use, and callers do not change what it returns.
type LinkSource interface {
	// Pairs returns those of an instant, in order.
	Pairs(at time.Duration, conditions Conditions) []LinkKey
	// PairsBetween returns all that Pairs can return from one instant to another,
	// both included, under any conditions. They may repeat, and come in any order.
	PairsBetween(from, to time.Duration) []LinkKey
	// CanPair reports whether two nodes of the right kinds may ever be a pair.
	CanPair(key LinkKey) bool
}

// fixedPairs are in order, and never change.
type fixedPairs []LinkKey

func (f fixedPairs) Pairs(time.Duration, Conditions) []LinkKey { return f }
func (f fixedPairs) PairsBetween(_, _ time.Duration) []LinkKey { return f }
func (f fixedPairs) CanPair(key LinkKey) bool                  { return holds(f, key) }

func holds(sorted []LinkKey, key LinkKey) bool {
	_, found := slices.BinarySearchFunc(sorted, key, LinkKey.Compare)
	return found
}

// shell is a run of satellites that may link to each other.
type shell struct {
	planes [][]NodeID
	isls   LinkSource
}

// shells is the source of all ISLs.
type shells []shell

func (all shells) Pairs(at time.Duration, conditions Conditions) []LinkKey {
	keys := all[0].isls.Pairs(at, conditions)
	for _, sh := range all[1:] {
		keys = append(slices.Clip(keys), sh.isls.Pairs(at, conditions)...)
	}
	return keys
}

func (all shells) PairsBetween(from, to time.Duration) (keys []LinkKey) {
	for _, sh := range all {
		keys = append(keys, sh.isls.PairsBetween(from, to)...)
	}
	return keys
}

func (all shells) CanPair(key LinkKey) bool {
	return slices.ContainsFunc(all, func(sh shell) bool { return sh.isls.CanPair(key) })
}

// LinksBetween returns, in order, every link that can be up at some time from
// one instant to another, both included, under any conditions.
func (c *Constellation) LinksBetween(from, to time.Duration) (keys []LinkKey) {
	for _, class := range c.Classes {
		keys = append(keys, class.Source.PairsBetween(from, to)...)
	}
	slices.SortFunc(keys, LinkKey.Compare)
	return slices.Compact(keys)
}
