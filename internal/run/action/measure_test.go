package action

import (
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/units"
)

func TestOnlyALowGoodputDrawsAHint(t *testing.T) {
	for answer, want := range map[PerfAnswer]bool{
		{GoodputBps: 27 * units.Mbps, RateBps: units.Gbps}:  true,
		{GoodputBps: 950 * units.Mbps, RateBps: units.Gbps}: false,
		{GoodputBps: 27 * units.Mbps}:                       false,
	} {
		var text strings.Builder
		if answer.Describe(&text); strings.Contains(text.String(), "measure again") != want {
			t.Errorf("%+v:\n%s", answer, &text)
		}
	}
}
