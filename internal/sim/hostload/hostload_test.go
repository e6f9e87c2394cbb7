package hostload

import (
	"fmt"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/scenario"
)

func estimate(t *testing.T, name string, sets ...string) Load {
	t.Helper()
	sc, err := scenario.Load(name, append(sets, "warmup=0s"))
	if err != nil {
		t.Fatal(err)
	}
	load, err := Estimate(t.Context(), sc, 2)
	if err != nil {
		t.Fatal(err)
	}
	return load
}

func TestShippedScenariosFitTwoCores(t *testing.T) {
	for _, name := range []string{"small", "oneweb-winter", "oneweb-ships"} {
		if load := estimate(t, name); load.Warning() != "" || load.Cores == 0 {
			t.Errorf("%s: %+v", name, load)
		}
	}
}

func TestSuggestionForAnOverloadFits(t *testing.T) {
	full := estimate(t, "oneweb-ships", "duration=20s", "dilation=1", "payload_scale=1")
	if full.Fits() || full.Warning() == "" {
		t.Fatalf("ships at full size: %+v", full)
	}
	eased := estimate(t, "oneweb-ships", "duration=20s", fmt.Sprint("dilation=", full.Dilation), fmt.Sprint("payload_scale=", full.PayloadScale))
	if !eased.Fits() {
		t.Errorf("%s\nbut then: %+v", full.Warning(), eased)
	}
}
