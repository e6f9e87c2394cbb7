package simulator

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// BenchmarkPaperStarlink simulates the paper's base case, result files included.
// The two durations show whether memory grows with the length of a run.
func BenchmarkPaperStarlink(b *testing.B) {
	for _, duration := range []string{"1h", "4h"} {
		b.Run(duration, func(b *testing.B) {
			sc, err := scenario.Load("paper-starlink", []string{"duration=" + duration})
			if err != nil {
				b.Fatal(err)
			}
			var peak uint64
			watch := func(done time.Duration) {
				if done%time.Minute == 0 {
					var memory runtime.MemStats
					runtime.ReadMemStats(&memory)
					peak = max(peak, memory.Sys-memory.HeapReleased)
				}
			}
			dir := filepath.Join(b.TempDir(), "results")
			for b.Loop() {
				sim, err := New(sc)
				if err == nil {
					_, err = sim.Run(b.Context(), dir, nil, watch)
				}
				if err == nil {
					err = os.RemoveAll(dir)
				}
				if err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.N)*sc.Duration.Seconds()/b.Elapsed().Seconds(), "x-real-time")
			b.ReportMetric(float64(peak)/(1<<20), "peak-MiB")
		})
	}
}

// BenchmarkWarm is the warm-up that comes before `up oneweb-winter`.
func BenchmarkWarm(b *testing.B) {
	sc, err := scenario.Load("oneweb-winter", nil)
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		if _, err := Warm(b.Context(), sc); err != nil {
			b.Fatal(err)
		}
	}
}
