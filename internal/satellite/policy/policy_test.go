package policy

import (
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/phoenix"
)

const second = time.Second

var (
	image  = phoenix.Task{SizeBytes: 100e6, Compute: 50 * second, Deadline: 300 * second}
	power  = phoenix.Power{Solar: 120, Basic: 4, ISL: 10, GSL: 16, Compute: 60, Capacity: 216e3}
	night  = phoenix.Span{From: 1000 * second, To: 4000 * second}
	midday = phoenix.Span{To: 2000 * second}
)

// place puts a task to satellite 0 of one plane whose satellites are in these states.
func place(t *testing.T, name string, tasks int, states ...phoenix.State) (choices []phoenix.Node) {
	t.Helper()
	size := phoenix.Node(len(states))
	for i := range size {
		states[i].Node = i
		states[i].Neighbours = [4]phoenix.Node{(i + 1) % size, (i + size - 1) % size, phoenix.Nobody, phoenix.Nobody}
	}
	view := &phoenix.View{
		Self:     phoenix.Satellite{Power: power, ISLRateBps: 1e9},
		State:    states[0],
		Sunlight: phoenix.Spans{states[0].Sun},
		Planes:   []phoenix.Plane{{Size: len(states), East: -1, West: -1, Set: []int{0}}},
		Ask: func(peers []phoenix.Node) (answers []phoenix.State) {
			for _, peer := range peers {
				answers = append(answers, states[peer])
			}
			return answers
		},
	}
	chosen, err := New(name, view.Self)
	if err != nil {
		t.Fatal(err)
	}
	for range tasks {
		choices = append(choices, chosen.Place(view, image))
	}
	return choices
}

func TestOECTakesTurns(t *testing.T) {
	if got := place(t, "oec", 4, make([]phoenix.State, 3)...); !slices.Equal(got, []phoenix.Node{0, 1, 2, 0}) {
		t.Errorf("got %v", got)
	}
}

func TestMHSPOWalksDownTheBacklogOneHopAtATime(t *testing.T) {
	var states []phoenix.State
	// Satellite 4 is idle, but lies behind a ridge.
	for _, backlog := range []time.Duration{90, 60, 30, 80, 0, 70} {
		states = append(states, phoenix.State{Backlog: backlog * second})
	}
	if got := place(t, "mhspo", 1, states...); got[0] != 2 {
		t.Errorf("got %v", got)
	}
}

func TestPlusAvoidsWhatThePaperOverlooks(t *testing.T) {
	good := phoenix.State{Charge: 200e3, Sun: midday}
	for flaw, tempting := range map[string]phoenix.State{
		"in eclipse":      {Charge: 216e3, Sun: night},
		"about to set":    {Charge: 216e3, Sun: phoenix.Span{To: 20 * second}},
		"too busy":        {Charge: 216e3, Sun: midday, Backlog: 260 * second},
		"cannot recharge": {Charge: 90e3, Sun: midday},
		"others chose it": {Charge: 216e3, Sun: midday, Receiving: 3},
	} {
		tempting.Sunlit = time.Hour
		states := []phoenix.State{{Sun: night}, tempting, good}
		if paper, plus := place(t, "phoenix", 1, states...), place(t, "phoenix-plus", 1, states...); paper[0] != 1 || plus[0] != 2 {
			t.Errorf("%s: phoenix chose %v and phoenix-plus %v", flaw, paper, plus)
		}
	}
}

func TestPlusDoesNotRunOnIntoEclipseIfItCanWait(t *testing.T) {
	sunlight := phoenix.Spans{{To: 20 * second}, {From: 200 * second, To: 900 * second}}
	if _, start := new(plus).Next(0, []phoenix.Task{image}, sunlight); start != 200*second {
		t.Errorf("it starts at %v", start)
	}
}
