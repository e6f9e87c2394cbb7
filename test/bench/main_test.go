//go:build linux

// Package bench measures the real binary beside its peers. scripts/bench runs it.
package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/cpustat"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/test/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

var shells = map[int]string{
	72:   "{pattern: delta, planes: 8, per_plane: 9, altitude: 1400km, inclination: 53, phasing: 1}",
	720:  "{pattern: star, planes: 18, per_plane: 40, altitude: 1200km, inclination: 87.9, phasing: 9}",
	1584: "{pattern: delta, planes: 72, per_plane: 22, altitude: 550km, inclination: 53, phasing: 39}",
	// Starlink's first five shells.
	4408: "{pattern: delta, planes: 72, per_plane: 22, altitude: 550km, inclination: 53, phasing: 39}, " +
		"{pattern: delta, planes: 72, per_plane: 22, altitude: 540km, inclination: 53.2, phasing: 39}, " +
		"{pattern: delta, planes: 36, per_plane: 20, altitude: 570km, inclination: 70, phasing: 11}, " +
		"{pattern: delta, planes: 6, per_plane: 58, altitude: 560km, inclination: 97.6, phasing: 1}, " +
		"{pattern: delta, planes: 4, per_plane: 43, altitude: 560km, inclination: 97.6, phasing: 1}",
}

// idleScenario is a constellation with the built-in teleports and no workload.
func idleScenario(satellites int) string {
	return fmt.Sprintf("name: bench\nstart: 2023-12-22T04:00:00Z\nduration: 1h\nconstellation: {shells: [%s]}\nground_stations: {preset: teleports}\n", shells[satellites])
}

// freeMiB counts the kernel's memory too, which no process's own figures show. It adds the free
// pages that each core keeps to itself: MemAvailable leaves them out, and after a run they can be a gigabyte.
func freeMiB(b *testing.B) float64 {
	sum := func(path, label string) (total float64) {
		text, err := os.ReadFile(path)
		if err != nil {
			b.Fatal(err)
		}
		for line := range strings.Lines(string(text)) {
			if words := strings.Fields(line); len(words) > 1 && words[0] == label {
				value, err := strconv.ParseFloat(words[1], 64)
				if err != nil {
					b.Fatal(err)
				}
				total += value
			}
		}
		return total
	}
	return sum("/proc/meminfo", "MemAvailable:")/(1<<10) + sum("/proc/zoneinfo", "count:")*float64(os.Getpagesize())/(1<<20)
}

// coresDuring returns how many cores the whole host used, on average, during work.
// It counts idle time, which a tickless kernel keeps exactly; busy time is only sampled.
func coresDuring(b *testing.B, work func()) float64 {
	idleS := func() float64 {
		machine, _, err := cpustat.Read()
		if err != nil {
			b.Fatal(err)
		}
		return float64(machine.Idle) / cpustat.TicksPerSecond
	}
	before, began := idleS(), time.Now()
	work()
	return float64(runtime.NumCPU()) - (idleS()-before)/time.Since(began).Seconds()
}

// cpuByProcess reads the scheduler's exact account of each thread.
func cpuByProcess() map[string]time.Duration {
	times := map[string]time.Duration{}
	threads, _ := filepath.Glob("/proc/[0-9]*/task/*/schedstat")
	for _, path := range threads {
		var ran time.Duration
		if text, err := os.ReadFile(path); err == nil { // it may have ended
			_, _ = fmt.Sscan(string(text), (*int64)(&ran))
		}
		times[strings.Split(path, "/")[2]] += ran
	}
	return times
}

// coresOfNewProcesses returns how many cores the processes that are not among others used during work.
func coresOfNewProcesses(others map[string]time.Duration, work func()) float64 {
	began, before := time.Now(), cpuByProcess()
	work()
	span := time.Since(began)
	var used time.Duration
	for pid, ran := range cpuByProcess() {
		if _, old := others[pid]; !old {
			used += ran - before[pid]
		}
	}
	return used.Seconds() / span.Seconds()
}

// settle waits until the kernel has freed the last benchmark's namespaces.
func settle(b *testing.B) {
	for range 30 {
		if coresDuring(b, func() { time.Sleep(time.Second) }) < 0.15 {
			return
		}
	}
	b.Log("the machine is not idle")
}

func stop(b *testing.B, u *harness.User, out string) results.Summary {
	u.Do("down")
	summary, err := results.ReadSummary(out)
	if err != nil {
		b.Fatal(err)
	}
	return summary
}

// down is stop for a benchmark's only run, whose verdict it reports.
func down(b *testing.B, u *harness.User, out string) results.Summary {
	summary := stop(b, u, out)
	harness.ReportVerdict(b, summary)
	return summary
}

func secondsOf(work func()) float64 {
	began := time.Now()
	work()
	return time.Since(began).Seconds()
}
