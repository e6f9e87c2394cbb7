package hostload

import (
	"fmt"
	"math"
	"strings"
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

func TestShortSlotsOfALargeConstellationAreAnOverload(t *testing.T) {
	idle := []string{"workloads=[]", "duration=20s"}
	if load := estimate(t, "paper-starlink", idle...); !load.Fits() || load.Cores != load.Holding {
		t.Errorf("slots of 1 s: %+v", load)
	}
	idle = append(idle, "slot=20ms")
	load := estimate(t, "paper-starlink", idle...)
	if !strings.Contains(load.Warning(), "Lengthen slot") || load.PayloadScale != 1 {
		t.Fatalf("slots of 20 ms: %+v", load)
	}
	if eased := estimate(t, "paper-starlink", append(idle, fmt.Sprint("dilation=", load.Dilation))...); !eased.Fits() {
		t.Errorf("%s\nbut then: %+v", load.Warning(), eased)
	}
}

func TestDilationAlwaysHelpsAndLossCostsByItsRate(t *testing.T) {
	cores := func(sets ...string) float64 {
		return estimate(t, "oneweb-ships", append([]string{"duration=5s", "dilation=1", "payload_scale=1"}, sets...)...).Cores
	}
	plain := cores()
	if dilated := cores("dilation=20"); math.Abs(dilated*20/plain-1) > 1e-9 {
		t.Errorf("%g cores, and %g at a dilation of 20", plain, dilated)
	}
	if rare, common := cores("links.isl.loss=0.001%"), cores("links.isl.loss=1%"); rare <= plain || rare > 1.5*plain || common < 3*plain {
		t.Errorf("%g cores without loss, %g with 0.001 %% and %g with 1 %%", plain, rare, common)
	}
}
