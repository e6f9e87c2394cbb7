//go:build linux

package emulator_test

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"testing"

	"github.com/phoenix-testbed/testbed/emulator"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

// ringSettings cut the shipped scenario down to six idle satellites in one plane.
var ringSettings = []string{
	"constellation.shells=[{pattern: delta, planes: 1, per_plane: 6, altitude: 2000km, inclination: 50}]",
	"ground_stations=null", "workloads=[]", "scheduler=local", "warmup=0s", "duration=1h",
}

// scratch holds the state and the results of the examples' runs.
var scratch string

// runWithExamples is m.Run. An example cannot skip itself, so on a machine that
// cannot emulate it leaves them out, except in CI, where they then fail.
func runWithExamples(m *testing.M) int {
	flag.Parse()
	if os.Geteuid() != 0 && os.Getenv("CI") == "" {
		fmt.Println("skipping the examples, which need root on Linux")
		skip, pattern := flag.Lookup("test.skip").Value, "^Example"
		if skip.String() != "" {
			pattern += "|" + skip.String()
		}
		if err := skip.Set(pattern); err != nil {
			log.Fatal(err)
		}
	}
	var err error
	if scratch, err = os.MkdirTemp("", "examples"); err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(scratch)
	if err := os.Setenv(statedir.RootVariable, scratch+"/state"); err != nil {
		log.Fatal(err)
	}
	return m.Run()
}

// startRing starts the ring, with more settings.
func startRing(set ...string) *emulator.Run {
	run, err := tryRing(set...)
	if err != nil {
		log.Fatal(err)
	}
	return run
}

func tryRing(set ...string) (*emulator.Run, error) {
	out, err := os.MkdirTemp(scratch, "results")
	if err != nil {
		return nil, err
	}
	return emulator.Start(context.Background(), emulator.Options{
		Scenario: "small", Set: slices.Concat(ringSettings, set), Name: fmt.Sprint("ring-", os.Getpid()), Runtime: "native", Out: out,
	})
}
