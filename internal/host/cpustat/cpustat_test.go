//go:build linux

package cpustat

import (
	"maps"
	"runtime"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func TestEachColumnCountsOnce(t *testing.T) {
	// The columns are those of proc_stat(5). Core 1 is offline.
	machine, cores, err := parse("cpu  1 2 4 8 16 32 64 128 256 512\ncpu0 1 0 0 2 0 0 0 3 0 0\ncpu2 4 0 0 5 0 0 0 6\nintr 1 2\n")
	if err != nil || machine != (Ticks{Busy: 1 + 2 + 4 + 32 + 64, Idle: 8 + 16, Stolen: 128}) || !maps.Equal(cores, map[int]Ticks{0: {1, 2, 3}, 2: {4, 5, 6}}) {
		t.Errorf("got %+v and %+v, %v", machine, cores, err)
	}
	for _, damaged := range []string{"cpu0 1 2 3\n", "cpu0 1 2 3 x 5 6 7 8\n"} {
		if _, _, err := parse(damaged); err == nil {
			t.Errorf("%q is accepted", damaged)
		}
	}
}

func TestMeterCoversOnlyTheAllowedCores(t *testing.T) {
	var meter Meter
	onlyFirst := func(core int) bool { return core == 0 }
	// Core 0 is in use for 50, 100 and 0 of three times 100 ticks.
	for i, ticks := range []Ticks{{10, 10, 0}, {55, 60, 5}, {155, 60, 5}, {155, 160, 5}} {
		if err := meter.add(map[int]Ticks{0: ticks, 1: {Busy: 100 * uint64(i)}}, onlyFirst); err != nil {
			t.Fatal(err)
		}
	}
	if mean, saturated := meter.Shares(); mean != 0.5 || saturated != 1.0/3 {
		t.Errorf("mean %v, saturated %v", mean, saturated)
	}
	if meter.add(map[int]Ticks{1: {Busy: 1}}, onlyFirst) == nil {
		t.Error("a reading without our core is accepted")
	}
}

func TestThisMachineIsRead(t *testing.T) {
	if machine, cores, err := Read(); err != nil || machine.Busy == 0 || len(cores) < runtime.NumCPU() {
		t.Fatalf("got %+v and %+v, %v", machine, cores, err)
	}
	var meter Meter
	testenv.Eventually(t, "the meter to show some use", func() bool {
		if err := meter.Sample(); err != nil {
			t.Fatal(err)
		}
		mean, _ := meter.Shares()
		return mean > 0
	})
}
