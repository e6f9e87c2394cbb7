// Package capacity warns of workloads that a constellation cannot carry. It
// works out a lower bound on the tasks that miss their deadline, by granting the
// scheduler perfect foresight, divisible tasks and links without delay. Where
// that finds none but the links are tight, it tries the scheduler on them. So a
// warning is always true, while a policy may still miss deadlines without one.
package capacity

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// worthTelling is the share of the tasks from which on misses draw a warning.
const worthTelling = 0.01

// means are what a scheduler may use to get tasks done.
type means struct {
	ground, processor bool
	peers             reach
}

// reach says which other satellites' processors a source may use.
type reach int

const (
	noPeers    reach = iota
	overISLs         // as far as the ISLs carry the payloads
	wastefully       // every task is offloaded, and only a part of the ISLs' rate is of use
	everyPeer        // as if the ISLs had no limit
)

// A limit is one reason for which tasks can miss. Its text takes the share, the
// number of tasks and the span in which they are made.
type limit struct {
	means means
	text  string
}

const missing = "at least %[1]d %% of the %[2]d tasks of the first %[3]s must miss their deadline"

// anyPolicy has the processors first, since faster links cannot make up for them.
var anyPolicy = []limit{
	{means{true, true, everyPeer}, "the constellation can carry: " + missing + " under any scheduler, as all processors and the sources' downlinks together are too few; " +
		"lengthen its interval, or shrink its region or its compute"},
	{means{true, true, overISLs}, "the links out of its region can carry: " + missing + " under any scheduler; " +
		"raise links.isl.rate, lengthen its interval, or shrink its size"},
}

// byPolicy holds the policies that forgo some means.
var byPolicy = map[string]limit{
	"l2d2": {means{ground: true}, "the downlinks can carry, and l2d2 sends every task to the ground: " + missing + "; " +
		"add stations near its region, raise links.gsl.rate, or lengthen its deadline"},
	"local": {means{processor: true}, "its sources can process, and local offloads nothing: " + missing + "; " +
		"lengthen its interval, or choose a scheduler that offloads"},
}

// Check returns a warning for each workload that is too much under any scheduler,
// or else under one of those named. It looks at the tasks of up to the first orbit.
func Check(ctx context.Context, sc *scenario.Scenario, schedulers ...string) ([]string, error) {
	if len(sc.Workloads) == 0 || addsCapacity(sc) {
		return nil, nil
	}
	c, err := topology.New(sc)
	if err != nil {
		return nil, err
	}
	c.Forget(0) // the contact plan of the warm-up
	b := newBound(c)
	each, together := b.demands()
	warnings := b.exceeded(each, together, anyPolicy...)
	if len(warnings) > 0 {
		return warnings, nil
	}
	tight := slices.ContainsFunc(each, func(d *demand) bool { return b.missed(d, means{true, true, wastefully}) > 0 })
	for _, name := range schedulers {
		if own, ok := byPolicy[name]; ok {
			warnings = append(warnings, b.exceeded(each, together, own)...)
		} else if tight {
			warning, err := jam(ctx, sc, name, together.deadline)
			if err != nil {
				return nil, err
			}
			if warning != "" {
				warnings = append(warnings, warning)
			}
		}
	}
	return warnings, nil
}

// exceeded names each workload that is too much by itself, or else all together.
func (b *bound) exceeded(each []*demand, together *demand, limits ...limit) (warnings []string) {
	check := func(d *demand) {
		for _, l := range limits {
			if share := b.missed(d, l.means) / float64(max(d.tasks, 1)); share >= worthTelling {
				warnings = append(warnings, d.name+" exceeds what "+fmt.Sprintf(l.text, int(math.Floor(100*share)), d.tasks, units.Duration(b.span)))
				return
			}
		}
	}
	for _, d := range each {
		check(d)
	}
	if len(warnings) == 0 && len(each) > 1 {
		check(together)
	}
	return warnings
}

// addsCapacity reports whether events may give the links more than the bound
// counts on.
func addsCapacity(sc *scenario.Scenario) bool {
	return slices.ContainsFunc(sc.Events, func(e scenario.Event) bool {
		var shape struct{ Rate units.Rate }
		switch e.Action {
		case "shape":
			return json.Unmarshal(e.Args, &shape) != nil || shape.Rate > min(sc.Links.ISL.Rate, sc.Links.GSL.Rate)
		case "gap":
			return sc.Ground.HandoverGap > 0
		}
		return false
	})
}
