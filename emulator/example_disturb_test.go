//go:build linux

//nolint:errcheck // a deferred Stop only cleans up
package emulator_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/phoenix-testbed/testbed/emulator"
)

func ExampleRun_Fail() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	for _, target := range []emulator.Target{{Nodes: []string{"sat-0-1"}}, {Link: [2]string{"sat-0-3", "sat-0-4"}}} {
		if _, err := run.Fail(ctx, target); err != nil {
			log.Fatal(err)
		}
		path, err := run.Path(ctx, "sat-0-0", "sat-0-2")
		fmt.Println(path.Hops, "cut off:", errors.Is(err, emulator.ErrNoRoute))
	}
	// Output:
	// [sat-0-0 sat-0-5 sat-0-4 sat-0-3 sat-0-2] cut off: false
	// [] cut off: true
}

func ExampleRun_Recover() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	if _, err := run.Fail(ctx, emulator.Target{Nodes: []string{"sat-0-1", "sat-0-5"}}); err != nil {
		log.Fatal(err)
	}
	if _, err := run.Recover(ctx, emulator.Target{Nodes: []string{"sat-0-5"}}); err != nil {
		log.Fatal(err)
	}
	path, err := run.Path(ctx, "sat-0-0", "sat-0-2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path.Hops)
	// Output: [sat-0-0 sat-0-5 sat-0-4 sat-0-3 sat-0-2]
}

func ExampleRun_RecoverAll() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	for _, target := range []emulator.Target{{Nodes: []string{"sat-0-1"}}, {Link: [2]string{"sat-0-3", "sat-0-4"}}} {
		if _, err := run.Fail(ctx, target); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println(len(run.Links()), "links")
	if _, err := run.RecoverAll(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(run.Links()), "links")
	// Output:
	// 3 links
	// 6 links
}

func ExampleRun_Shape() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	for _, options := range []emulator.ShapeOptions{
		{Rate: new(50 * emulator.Mbps), Delay: new(20 * time.Millisecond), Loss: new(0.01)},
		{Loss: new(0.0)}, // keeps the rate and the delay
		{Reset: true},
	} {
		if _, err := run.Shape(ctx, "sat-0-0", "sat-0-1", options); err != nil {
			log.Fatal(err)
		}
		now := run.Links()[0].AB
		fmt.Println(now.Rate, now.Delay.Round(time.Millisecond), now.Loss)
	}
	// Output:
	// 50Mbps 20ms 0.01
	// 50Mbps 20ms 0
	// 1Gbps 28ms 0
}

// Send packets the long way round.
func ExampleRun_Pin() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	for from, via := range map[string]string{"sat-0-0": "sat-0-5", "sat-0-5": "sat-0-4"} {
		if _, err := run.Pin(ctx, from, "sat-0-2", emulator.PinOptions{Via: via}); err != nil {
			log.Fatal(err)
		}
	}
	path, err := run.Path(ctx, "sat-0-0", "sat-0-2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path.Hops)
	// Output: [sat-0-0 sat-0-5 sat-0-4 sat-0-3 sat-0-2]
}

func ExampleRun_Gap() {
	run := startRing()
	defer run.Stop()

	applied, err := run.Gap(context.Background(), 200*time.Millisecond)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("in force:", applied.At <= run.Now())
	// Output: in force: true
}
