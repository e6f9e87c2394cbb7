package phoenix

import (
	"slices"
	"testing"
	"time"
)

const second = time.Second

var (
	paperPower = Power{Solar: 120, Basic: 4, ISL: 10, GSL: 16, Compute: 60, Capacity: 60 * 3600}
	image      = Task{SizeBytes: 100e6, Compute: 3 * second, Deadline: 300 * second}
)

// inEclipse is satellite 0 of three planes of three, where only these peers answer.
func inEclipse(answers ...State) *View {
	return &View{
		Self:     Satellite{Power: paperPower},
		Sunlight: Spans{{1000 * second, 4000 * second}},
		Planes: []Plane{
			{First: 0, Size: 3, Sunlit: 100 * second, Set: []int{0}},
			{First: 3, Size: 3, Sunlit: 100 * second},
			{First: 6, Size: 3, Sunlit: 300 * second},
		},
		Ask: func(peers []Node) []State {
			return slices.DeleteFunc(slices.Clone(answers), func(s State) bool { return !slices.Contains(peers, s.Node) })
		},
	}
}

func TestGroundTakesWhatFitsThePassAndTheDeadline(t *testing.T) {
	view := inEclipse()
	// An image takes 8 s: none fits the first pass, two the second, and one the deadline in the third.
	for _, pass := range []Span{{0, 7 * second}, {100 * second, 120 * second}, {290 * second, 400 * second}} {
		view.Contacts = append(view.Contacts, Contact{Span: pass, RateBps: 100e6})
	}
	policy := newOffloader(view.Self)
	for i, want := range []Node{Ground, Ground, Ground, 0} {
		if got := policy.Place(view, image); got != want {
			t.Errorf("image %d went to %d, want %d", i, got, want)
		}
	}
}

func TestTaskStaysIfItCanStartInSunlight(t *testing.T) {
	view := inEclipse(State{Node: 1, Charge: 1})
	view.Sunlight[0].From = 297 * second
	if got := newOffloader(view.Self).Place(view, image); got != 0 {
		t.Errorf("with an empty queue it went to %d", got)
	}
	view.Queue = []Task{image}
	if got := newOffloader(view.Self).Place(view, image); got != 1 {
		t.Errorf("behind another task it went to %d", got)
	}
}

func TestPeerWithTheMostEnergyIsChosen(t *testing.T) {
	for want, answers := range map[Node][]State{
		1: {{Node: 1, Sunlit: 10 * second}, {Node: 2, Charge: 1199}},
		2: {{Node: 1, Charge: 1000, Backlog: 10 * second}, {Node: 2, Charge: 401}},
		0: nil,
	} {
		view := inEclipse(answers...)
		if got := newOffloader(view.Self).Place(view, image); got != want {
			t.Errorf("of %v it chose %d, want %d", answers, got, want)
		}
	}
}

func TestPlanesGetWorkInProportionToTheirSunlight(t *testing.T) {
	view := inEclipse(State{Node: 1, Charge: 1}, State{Node: 3}, State{Node: 6})
	view.Planes[0].Set = []int{0, 2}
	policy, count := newOffloader(view.Self), map[Node]int{}
	for range 400 {
		count[policy.Place(view, image)]++
	}
	if count[1] != 100 || count[6] != 300 {
		t.Errorf("got %v", count)
	}
}

func TestBatteryStopsAtFullAndAtEmpty(t *testing.T) {
	battery := Battery{Capacity: 1040, Charge: 1000}
	if empty := battery.Apply(paperPower.Net(true, true, false), 10*second); empty != 0 || battery.DoD() != 0 {
		t.Errorf("charging: %+v, empty for %v", battery, empty)
	}
	if empty := battery.Apply(paperPower.Net(false, false, true), 15*second); empty != 5*second || battery.DoD() != 1 {
		t.Errorf("at 104 W: %+v, empty for %v", battery, empty)
	}
}

func TestRegisterRefusesATakenName(t *testing.T) {
	defer func() {
		if recover() == nil {
			t.Error("phoenix was replaced")
		}
	}()
	Register("phoenix", newOffloader)
}
