package scenario

import (
	"cmp"
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario/region"
	"github.com/phoenix-testbed/testbed/internal/scenario/sites"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// preset is a workload of the Phoenix paper, with the processing times that its
// authors measured on a Jetson AGX Orin at each power level.
type preset struct {
	region     string
	interval   time.Duration
	computeAtW map[float64]time.Duration
}

var presets = map[string]preset{
	"wildfire":       {"amazon", 5 * time.Second, map[float64]time.Duration{30: 120 * time.Second, 50: 67 * time.Second, 60: 51 * time.Second}},
	"ship-detection": {"atlantic", time.Second, map[float64]time.Duration{30: 10 * time.Second, 50: 5 * time.Second, 60: 3 * time.Second}},
}

func (s *Scenario) readWorkloads(k, computePower key) {
	items := k.items()
	if len(items) > maxWorkloads {
		k.fail("%d workloads are above the limit of %d", len(items), maxWorkloads)
		return
	}
	used := make(map[string]int)
	for _, item := range items {
		if name := item.at("name"); name.given() {
			if used[name.text()]++; used[name.text()] > 1 {
				name.fail("another workload has this name; rename one")
			}
		}
	}
	tasksPerS := 0.0
	for _, item := range items {
		w := s.readWorkload(item, computePower)
		if w.Name == "" {
			w.Name = unique(cmp.Or(w.Preset, "workload"), used)
		}
		s.Workloads = append(s.Workloads, w)
		if !k.r.ok() {
			continue
		}
		if tasksPerS += float64(s.Satellites()) / w.Interval.Seconds(); tasksPerS > maxTasksPerS {
			item.at("interval").fail("the satellites could make %.0f tasks a second, above the limit of %d; lengthen the interval", tasksPerS, maxTasksPerS)
		}
		if w.Compute > w.Deadline {
			item.warn("compute is longer than the deadline, so every task processed in orbit will be late")
		}
	}
}

func (s *Scenario) readWorkload(k, computePower key) Workload {
	w := Workload{Name: k.at("name").text(), Preset: k.at("preset").text(), Region: readRegion(k.at("region"))}
	w.fields().load(k)
	if w.Preset == "" {
		for _, name := range [...]string{"region", "interval", "compute"} {
			if !k.at(name).given() && !k.at("preset").failed() {
				k.at(name).fail("is required in a workload without a preset")
			}
		}
		return w
	}
	base := presets[w.Preset]
	w.Interval = cmp.Or(w.Interval, base.interval)
	if !k.at("region").given() {
		w.Region, _ = region.Preset(base.region)
	}
	if !k.at("compute").given() {
		if w.Compute = base.computeAtW[s.Power.ComputeW]; w.Compute == 0 && !computePower.failed() {
			k.at("compute").fail("the paper measured %s at 30W, 50W and 60W only, and power.compute is %gW; give the time here", w.Preset, s.Power.ComputeW)
		}
	}
	return w
}

func readRegion(k key) (area region.Region) {
	switch {
	case !k.given():
	case k.node().kind == scalar:
		area, _ = region.Preset(k.text())
	case k.at("file").given():
		k.refuse("a region is a file or a box, not both", "south", "north", "west", "east")
		k.at("file").readFile(func(file *textfile.File) (err error) {
			area, err = region.Read(file, k.at("name").words())
			return err
		})
	case !k.at("file").failed():
		k.refuse("selects features from a file, and there is none; add file or remove this key", "name")
		south, north := parse(k.at("south").require(), sites.ParseLatitude), parse(k.at("north").require(), sites.ParseLatitude)
		west, east := parse(k.at("west").require(), sites.ParseLongitude), parse(k.at("east").require(), sites.ParseLongitude)
		if k.r.ok() && south >= north {
			k.at("south").fail("%g is not south of %g", south, north)
		}
		if area = region.Box(south, north, west, east); k.r.ok() && area.Polygons[0].Bound.Left() == area.Polygons[0].Bound.Right() {
			k.at("east").fail("the box has no width; for all longitudes write west: -180 and east: 180")
		}
	}
	return area
}
