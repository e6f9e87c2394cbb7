package topology

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Op is a kind of disturbance.
type Op string

// The disturbances, with the fields of Change that each reads.
const (
	FailNodes    Op = "fail-nodes"    // Nodes
	RecoverNodes Op = "recover-nodes" // Nodes
	FailLink     Op = "fail-link"     // From, To
	RecoverLink  Op = "recover-link"  // From, To
	RecoverAll   Op = "recover-all"   // every failed node and link
	ShapeLink    Op = "shape-link"    // From, To, OneWay, Override
	ResetLink    Op = "reset-link"    // From, To, OneWay
	PinHop       Op = "pin"           // From sends packets for To through Via
	UnpinHop     Op = "unpin"         // From, To
	SetGap       Op = "handover-gap"  // Gap, for the GSLs assigned from At on
)

// Change is one disturbance. It survives encoding/json.
type Change struct {
	Op       Op            `json:"op"`
	Nodes    []NodeID      `json:"nodes,omitempty"`
	From     NodeID        `json:"from,omitempty"`
	To       NodeID        `json:"to,omitempty"`
	Via      NodeID        `json:"via,omitempty"`
	OneWay   bool          `json:"one_way,omitempty"`
	Override Override      `json:"override,omitzero"`
	Gap      time.Duration `json:"gap_ns,omitempty"`
	At       time.Duration `json:"at_ns,omitempty"`
}

// Override replaces the parts of a link's shape that are not nil, and keeps
// earlier overrides of the others. Rate is before the payload scale.
type Override struct {
	Rate   *units.Rate    `json:"rate_bps,omitempty"`
	Delay  *time.Duration `json:"delay_ns,omitempty"`
	Jitter *time.Duration `json:"jitter_ns,omitempty"`
	Loss   *units.Share   `json:"loss,omitempty"`
}

func (o Override) over(old Override) Override {
	return Override{cmp.Or(o.Rate, old.Rate), cmp.Or(o.Delay, old.Delay), cmp.Or(o.Jitter, old.Jitter), cmp.Or(o.Loss, old.Loss)}
}

func (o Override) apply(shape *Shape) {
	if o.Rate != nil {
		shape.Rate = *o.Rate
	}
	if o.Delay != nil {
		shape.Delay = *o.Delay
	}
	if o.Jitter != nil {
		shape.Jitter = *o.Jitter
	}
	if o.Loss != nil {
		shape.Loss = *o.Loss
	}
}

// Pin makes From send packets for To through Via, while the two are linked.
type Pin struct{ From, To, Via NodeID }

type gapChange struct{ at, gap time.Duration }

// Conditions is the immutable sum of the disturbances so far. The zero value has none.
type Conditions struct {
	nodes     map[NodeID]bool
	links     map[LinkKey]bool
	overrides map[Direction]Override
	pins      map[Direction]NodeID
	gaps      []gapChange
}

// Apply returns the conditions after a change that passed Constellation.Check.
func (c Conditions) Apply(change Change) Conditions {
	forth := Direction{change.From, change.To}
	directions := []Direction{forth}
	if !change.OneWay {
		directions = append(directions, Direction{change.To, change.From})
	}
	switch change.Op {
	case FailNodes:
		c.nodes = with(c.nodes, true, change.Nodes...)
	case RecoverNodes:
		c.nodes = without(c.nodes, change.Nodes...)
	case FailLink:
		c.links = with(c.links, true, Key(change.From, change.To))
	case RecoverLink:
		c.links = without(c.links, Key(change.From, change.To))
	case RecoverAll:
		c.nodes, c.links = nil, nil
	case ShapeLink:
		for _, d := range directions {
			c.overrides = with(c.overrides, change.Override.over(c.overrides[d]), d)
		}
	case ResetLink:
		c.overrides = without(c.overrides, directions...)
	case PinHop:
		c.pins = with(c.pins, change.Via, forth)
	case UnpinHop:
		c.pins = without(c.pins, forth)
	case SetGap:
		c.gaps = append(slices.Clip(c.gaps), gapChange{change.At, change.Gap})
	}
	return c
}

func with[K comparable, V bool | NodeID | Override](old map[K]V, value V, keys ...K) map[K]V {
	next := make(map[K]V, len(old)+len(keys))
	maps.Copy(next, old)
	for _, key := range keys {
		next[key] = value
	}
	return next
}

func without[K comparable, V bool | NodeID | Override](old map[K]V, keys ...K) map[K]V {
	next := maps.Clone(old)
	for _, key := range keys {
		delete(next, key)
	}
	return next
}

// Failed reports whether a node has been failed.
func (c Conditions) Failed(id NodeID) bool { return len(c.nodes) > 0 && c.nodes[id] }

// cut reports whether a link, or one of its ends, has been failed.
func (c *Conditions) cut(key LinkKey) bool {
	return len(c.nodes) > 0 && (c.nodes[key.A] || c.nodes[key.B]) || len(c.links) > 0 && c.links[key]
}

// FailedNodes lists the failed nodes in order.
func (c Conditions) FailedNodes() []NodeID { return slices.Sorted(maps.Keys(c.nodes)) }

// FailedLinks lists the failed links in order.
func (c Conditions) FailedLinks() []LinkKey {
	return slices.SortedFunc(maps.Keys(c.links), LinkKey.Compare)
}

// Pins lists the pinned next hops by From, then To.
func (c Conditions) Pins() []Pin {
	var pins []Pin
	for d, via := range c.pins {
		pins = append(pins, Pin{d.From, d.To, via})
	}
	slices.SortFunc(pins, func(a, b Pin) int { return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To)) })
	return pins
}

// Check refuses a change that could never take effect.
func (c *Constellation) Check(change Change) error {
	for _, id := range append([]NodeID{change.From, change.To, change.Via}, change.Nodes...) {
		if id < 0 || int(id) >= len(c.Nodes) {
			return fmt.Errorf("there is no node %d", id)
		}
	}
	switch change.Op {
	case FailNodes, RecoverNodes, RecoverAll, UnpinHop:
		return nil
	case FailLink, RecoverLink, ResetLink:
		return c.checkLink(change.From, change.To)
	case ShapeLink:
		return errors.Join(c.checkLink(change.From, change.To), change.Override.check())
	case PinHop:
		if change.From == change.To {
			return fmt.Errorf("%s needs no next hop to itself; name another destination", c.Nodes[change.From].Name)
		}
		return c.checkLink(change.From, change.Via)
	case SetGap:
		if change.Gap < 0 {
			return fmt.Errorf("the handover gap %s is negative; use 0s or more", change.Gap)
		}
		return nil
	}
	return fmt.Errorf("unknown disturbance %q", change.Op)
}

func (c *Constellation) checkLink(a, b NodeID) error {
	key := Key(a, b)
	if class := c.ClassOf(key); a == b || class == nil || !class.Source.CanPair(key) {
		return fmt.Errorf("%s and %s never have a link; name two neighbours", c.Nodes[a].Name, c.Nodes[b].Name)
	}
	return nil
}

// CheckEmulation refuses the values that a simulation takes, but the kernel
// would not once they are scaled and dilated.
func (o Override) CheckEmulation(s *scenario.Scenario) error {
	var errs []error
	note := func(name string, err error) {
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", name, err))
		}
	}
	if o.Rate != nil && *o.Rate > 0 { // Check has better advice for a rate of 0
		note("rate", s.CheckRate(*o.Rate))
	}
	if o.Delay != nil {
		note("delay", s.CheckDelay(*o.Delay))
	}
	if o.Jitter != nil {
		note("jitter", s.CheckJitter(*o.Jitter))
	}
	return cmp.Or(errs...)
}

func (o Override) check() error {
	switch {
	case o == Override{}:
		return errors.New("nothing to change; give a rate, delay, jitter or loss")
	case o.Rate != nil && *o.Rate <= 0:
		return errors.New("the rate must be above zero; to stop a link, fail it")
	case o.Delay != nil && (*o.Delay < 0 || *o.Delay > time.Hour), o.Jitter != nil && (*o.Jitter < 0 || *o.Jitter > time.Hour):
		return errors.New("delay and jitter must be between 0s and 1h")
	case o.Loss != nil && !(*o.Loss >= 0 && *o.Loss <= 1):
		return errors.New("the loss must be between 0% and 100%")
	}
	return nil
}
