package topology_test

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
	"github.com/phoenix-testbed/testbed/internal/units"
)

func TestFailAndRecover(t *testing.T) {
	c := topotest.New(t, topotest.Star, 5)
	whole := c.Snapshot(0, calm)
	failed := calm.Apply(topology.Change{Op: topology.FailNodes, Nodes: []topology.NodeID{10}})
	both := failed.Apply(topology.Change{Op: topology.FailLink, From: 1, To: 0})
	recovered := both.Apply(topology.Change{Op: topology.RecoverNodes, Nodes: []topology.NodeID{10}})
	link, _ := whole.Link(0, 1)
	for _, test := range []struct {
		conditions topology.Conditions
		gone       []topology.Link
	}{
		{failed, whole.LinksOf(10)},
		{both, append([]topology.Link{link}, whole.LinksOf(10)...)},
		{recovered, []topology.Link{link}},
		{both.Apply(topology.Change{Op: topology.RecoverAll}), nil},
	} {
		s := c.Snapshot(0, test.conditions)
		there, back := topotest.Diff(whole, s), topotest.Diff(s, whole)
		if !slices.Equal(there.Removed, test.gone) || !slices.Equal(back.Added, test.gone) || len(there.Added)+len(there.Changed) > 0 {
			t.Errorf("nodes %v and links %v: got %+v", test.conditions.FailedNodes(), test.conditions.FailedLinks(), there)
		}
	}
	if got := topotest.Diff(nil, whole); !slices.Equal(got.Added, whole.Links) {
		t.Errorf("from nothing, %d of %d links were added", len(got.Added), len(whole.Links))
	}
}

func TestShapeAndReset(t *testing.T) {
	c := topotest.New(t, topotest.Star, 0, "payload_scale=0.5", "links.isl.rate=1Gbps")
	before := c.Snapshot(0, calm)
	plain, _ := before.Link(0, 1)
	if plain.AB.Rate != 500*units.Mbps {
		t.Errorf("the scaled rate is %s", plain.AB.Rate)
	}
	rate, delay, loss := 10*units.Mbps, time.Duration(0), units.Share(0.1)
	var conditions topology.Conditions
	for _, step := range []struct {
		change topology.Change
		ab, ba topology.Shape
	}{
		{
			topology.Change{Op: topology.ShapeLink, From: 1, To: 0, OneWay: true, Override: topology.Override{Rate: &rate}},
			plain.AB, topology.Shape{Rate: rate / 2, Delay: plain.BA.Delay},
		},
		{
			topology.Change{Op: topology.ShapeLink, From: 0, To: 1, Override: topology.Override{Delay: &delay, Loss: &loss}},
			topology.Shape{Rate: plain.AB.Rate, Loss: loss}, topology.Shape{Rate: rate / 2, Loss: loss},
		},
		{topology.Change{Op: topology.ResetLink, From: 0, To: 1, OneWay: true}, plain.AB, topology.Shape{Rate: rate / 2, Loss: loss}},
		{topology.Change{Op: topology.ResetLink, From: 0, To: 1}, plain.AB, plain.BA},
	} {
		// A change reaches other hosts as JSON.
		var sent topology.Change
		text, _ := json.Marshal(step.change)
		if err := json.Unmarshal(text, &sent); err != nil || !reflect.DeepEqual(sent, step.change) || c.Check(sent) != nil {
			t.Fatalf("%s came back as %+v: %v, %v", text, sent, err, c.Check(sent))
		}
		conditions = conditions.Apply(sent)
		after := c.Snapshot(0, conditions)
		if changed := topotest.Diff(before, after).Changed; len(changed) != 1 || changed[0].From(0) != step.ab || changed[0].From(1) != step.ba {
			t.Errorf("after %s: %+v", text, changed)
		}
		before = after
	}
}

func TestCheckRefusesWhatCannotWork(t *testing.T) {
	c := topotest.New(t, topotest.Star, 2)
	var zero units.Rate
	for want, change := range map[string]topology.Change{
		"sat-0-0 and sat-0-2 never":        {Op: topology.FailLink, From: 0, To: 2},
		"sat-0-0 and mission-center never": {Op: topology.FailLink, From: 0, To: c.Center},
		"gs-s0 and gs-s1 never":            {Op: topology.ResetLink, From: 45, To: 46},
		"sat-0-0 and sat-4-0 never":        {Op: topology.PinHop, From: 0, To: 5, Via: 36},
		"to itself":                        {Op: topology.PinHop, From: 0, To: 0, Via: 1},
		"nothing to change":                {Op: topology.ShapeLink, From: 0, To: 1},
		"above zero":                       {Op: topology.ShapeLink, From: 0, To: 1, Override: topology.Override{Rate: &zero}},
		"no node 99":                       {Op: topology.FailNodes, Nodes: []topology.NodeID{99}},
		"negative":                         {Op: topology.SetGap, Gap: -1},
		"unknown":                          {Op: "melt"},
	} {
		if err := c.Check(change); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", change, err, want)
		}
	}
}

func TestSample(t *testing.T) {
	c := topotest.New(t, topotest.OneWeb, 3)
	tenth, fifth := c.Sample(0.1, 7), c.Sample(0.2, 7)
	if len(slices.Compact(slices.Clone(tenth))) != 72 || !slices.Equal(tenth, c.Sample(0.1, 7)) || slices.Equal(tenth, c.Sample(0.1, 8)) {
		t.Errorf("drew %v", tenth)
	}
	for _, id := range tenth {
		if !c.IsSatellite(id) || !slices.Contains(fifth, id) {
			t.Errorf("node %d is no satellite, or not in the larger share", id)
		}
	}
}
