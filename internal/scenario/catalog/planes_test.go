package catalog

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

var epoch = time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC)

func count(shells []Shell) int {
	total := 0
	for _, shell := range shells {
		total += len(slices.Concat(shell.Planes...))
	}
	return total
}

// pattern numbers its satellites 1000·(plane+1) + index, and shuffles them.
func pattern(sizes []int, firstDeg, stepDeg float64) []Entry {
	random := rand.New(rand.NewPCG(1, 2))
	var entries []Entry
	for plane, size := range sizes {
		for i := range size {
			raanDeg := firstDeg + stepDeg*float64(plane) + 0.2*(random.Float64()-0.5)
			elements := orbit.CircularElements(epoch, 800+0.1*random.Float64(), 70, raanDeg, 1+360*float64(i)/float64(size))
			entries = append(entries, Entry{ID: 1000*(plane+1) + i, Elements: elements})
		}
	}
	random.Shuffle(len(entries), func(i, j int) { entries[i], entries[j] = entries[j], entries[i] })
	return entries
}

func TestPlanesAndOrderAreRecovered(t *testing.T) {
	for name, c := range map[string]struct {
		sizes             []int
		firstDeg, stepDeg float64
		closed            bool
	}{
		"uneven star with a plane on the zero meridian": {[]int{10, 12, 9, 11, 10, 8}, 300, 30, false},
		"delta":        {[]int{8, 8, 7}, 10, 120, true},
		"one ring":     {[]int{20}, 10, 0, false},
		"close planes": {slices.Repeat([]int{6}, 240), 0.5, 1.5, true},
	} {
		fleet := NewFleet(pattern(c.sizes, c.firstDeg, c.stepDeg), epoch, 0, time.Hour)
		shells := fleet.Arrange()
		if len(shells) != 1 || !shells[0].Regular || shells[0].Closed != c.closed || len(shells[0].Planes) != len(c.sizes) || len(fleet.LeftOut) > 0 {
			t.Errorf("%s gave %d shells, the first of %d planes, closed %v, and left out %d", name, len(shells), len(shells[0].Planes), shells[0].Closed, len(fleet.LeftOut))
			continue
		}
		for p, plane := range shells[0].Planes {
			for i, entry := range plane {
				if entry.ID != 1000*(p+1)+i {
					t.Fatalf("%s has %d at plane %d, index %d", name, entry.ID, p, i)
				}
			}
		}
	}
}

func TestWhatIsLeftOutHasItsReason(t *testing.T) {
	entries := pattern([]int{10, 10, 10, 10}, 10, 45)
	older := entries[0].Elements
	older.Epoch = epoch.Add(-time.Hour)
	falling := orbit.CircularElements(epoch, 150, 70, 10, 0)
	falling.BStar = 0.5
	want := make(map[int]string)
	for i, odd := range []struct {
		reason   string
		elements orbit.Elements
	}{
		{Spare, orbit.CircularElements(epoch, 780, 70, 10, 5)},
		{Spare, orbit.CircularElements(epoch, 800, 70, 30, 5)},
		{Spare, orbit.CircularElements(epoch, 800, 70, 55, 10)},
		{Climbing, orbit.CircularElements(epoch, 400, 70, 10, 5)},
		{Stray, orbit.CircularElements(epoch, 800, 30, 10, 5)},
		{DeepSpace, orbit.CircularElements(epoch, 20200, 55, 10, 5)},
		{Decayed, falling},
	} {
		entries, want[i+1] = append(entries, Entry{ID: i + 1, Elements: odd.elements}), odd.reason
	}
	entries, want[entries[0].ID] = append(entries, Entry{ID: entries[0].ID, Elements: older}), Duplicate

	fleet := NewFleet(entries, epoch, 0, time.Hour)
	kept, got := count(fleet.Arrange()), make(map[int]string)
	for _, left := range fleet.LeftOut {
		got[left.ID] = left.Reason
	}
	if kept != 40 || fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("kept %d and left out %v; want 40 and %v", kept, got, want)
	}
	for _, force := range []bool{false, true} {
		if all := NewFleet(entries, epoch, 0, time.Hour).ArrangeAll(force); count(all) != 45 || all[0].Regular != force {
			t.Errorf("all, forced %v, kept %d and is regular: %v", force, count(all), all[0].Regular)
		}
	}
}

// The shapes are the operators' published ones.
func TestPublicFleets(t *testing.T) {
	for name, want := range map[string]struct {
		entries, least int // in the file, and in its largest shell
		planes         int // 0 for no regular planes
		closed         bool
	}{
		"oneweb-2024-07-16.tle":           {631, 627, 12, false},
		"oneweb-2025-01-05.tle":           {651, 620, 12, false},
		"iridium-next-2024-07-16.tle":     {80, 66, 6, false},
		"starlink-2023-05-28.tle":         {4168, 1500, 72, true},
		"celestrak-starlink-2024-05.json": {5977, 1450, 72, true},
		"planet-2024-07-15.tle":           {139, 139, 0, false},
		"spacetrack-sample-2023-09.3le":   {60, 60, 0, false},
		"celestrak-stations-2024-05.csv":  {27, 27, 0, false},
	} {
		file, err := textfile.Read(testenv.Shared(t, "orbits", name), textfile.MaxSize)
		if err != nil {
			t.Fatal(err)
		}
		entries, err := Read(file)
		if err != nil {
			t.Fatal(err)
		}
		fleet := NewFleet(entries, Epoch(entries), 0, 5*time.Minute)
		shells := fleet.Arrange()
		if len(entries) != want.entries || count(shells)+len(fleet.LeftOut) != want.entries || count(shells[:1]) < want.least {
			t.Errorf("%s: read %d, kept %d, left out %d", name, len(entries), count(shells), len(fleet.LeftOut))
		}
		if first := shells[0]; first.Regular != (want.planes > 0) || first.Regular && len(first.Planes) != want.planes || first.Closed != want.closed {
			t.Errorf("%s: %d planes, regular %v, closed %v", name, len(first.Planes), first.Regular, first.Closed)
		}
	}
}
