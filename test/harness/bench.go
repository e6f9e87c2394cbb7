package harness

import (
	"os"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/output/results"
)

// EachBuild runs a benchmark with the earlier build that scripts/bench provides, if any, and then with this one.
func EachBuild(b *testing.B, measure func(b *testing.B, binary string)) {
	for _, build := range [][2]string{{"before", os.Getenv("TESTBED_BINARY_BEFORE")}, {"now", binary}} {
		if build[1] != "" {
			b.Run(build[0], func(b *testing.B) {
				measure(b, build[1])
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// ReportVerdict shows whether a run was faithful, without which its figures do not count.
func ReportVerdict(b *testing.B, summary results.Summary) {
	for _, flaw := range summary.Fidelity.Flaws {
		b.Log("not faithful:", flaw.Cause)
	}
	b.ReportMetric(float64(len(summary.Fidelity.Flaws)), "flaws")
}
