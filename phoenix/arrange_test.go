package phoenix

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// smallCase draws a queue and sunlight in whole nanoseconds, few enough to try every schedule.
func smallCase(random *rand.Rand) (now time.Duration, queue []Task, sunlight Spans) {
	now = time.Duration(random.IntN(10) - 5)
	for range 1 + random.IntN(4) {
		queue = append(queue, Task{Compute: time.Duration(1 + random.IntN(4)), Deadline: now + time.Duration(random.IntN(20))})
	}
	slices.SortFunc(queue, func(a, b Task) int { return cmp.Compare(a.Deadline, b.Deadline) })
	for t := now - 3; t < now+20; {
		from := t + time.Duration(1+random.IntN(8))
		t = from + time.Duration(1+random.IntN(6))
		sunlight = append(sunlight, Span{from, t})
	}
	return now, queue, sunlight
}

// possible tries every schedule in the queue's order whose starts are all allowed.
func possible(from time.Duration, queue []Task, allowed func(time.Duration) bool) bool {
	if len(queue) == 0 {
		return true
	}
	for start := from; start+queue[0].Compute <= queue[0].Deadline; start++ {
		if allowed(start) && possible(start+queue[0].Compute, queue[1:], allowed) {
			return true
		}
	}
	return false
}

func TestArrangeAgainstBruteForce(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	outcomes := map[[2]bool]int{}
	for range 5000 {
		now, queue, sunlight := smallCase(random)
		starts, inSun := Arrange(now, queue, sunlight)

		free, onTime := now, true
		for k, start := range starts {
			if start < free {
				t.Fatalf("task %d starts before its arrival or while another runs: %v, %v at %v", k, starts, queue, now)
			}
			free = start + queue[k].Compute
			onTime = onTime && free <= queue[k].Deadline
		}
		if want := possible(now, queue, func(time.Duration) bool { return true }); onTime != want {
			t.Fatalf("on time: %v, possible: %v; %v, %v at %v", onTime, want, starts, queue, now)
		}
		if want := possible(now, queue, sunlight.Holds); inSun != want {
			t.Fatalf("flag_sun: %v, possible: %v; %v, %v, %v at %v", inSun, want, starts, queue, sunlight, now)
		}
		if index, start := new(offloader).Next(now, queue, sunlight); index != 0 || start != starts[0] {
			t.Fatalf("Next gives task %d at %v, Arrange %v", index, start, starts)
		}
		outcomes[[2]bool{onTime, inSun}]++
	}
	if len(outcomes) != 3 {
		t.Errorf("the cases should cover late, in eclipse and in sunlight: %v", outcomes)
	}
}

func TestTaskThatCannotWaitForSunlightStartsAsLateAsItMay(t *testing.T) {
	starts, inSun := Arrange(0, []Task{{Compute: 3, Deadline: 10}, {Compute: 3, Deadline: 40}}, Spans{{20, 50}})
	if !slices.Equal(starts, []time.Duration{7, 20}) || inSun {
		t.Errorf("got %v, %v", starts, inSun)
	}
}
