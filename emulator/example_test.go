//go:build linux

//nolint:errcheck // a deferred Stop only cleans up
package emulator_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/phoenix-testbed/testbed/emulator"
	"github.com/phoenix-testbed/testbed/results"
)

// An experiment from start to results: what does a broken link do to a round trip?
// The program's main function must begin with RunNode.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "results")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	run, err := emulator.Start(ctx, emulator.Options{
		Scenario: "small", Name: "detour", Runtime: "native", Out: dir,
		Set: []string{"constellation.shells.0.planes=1", "constellation.shells.0.phasing=0", "ground_stations=null", "workloads=[]", "warmup=0s"},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer run.Stop()

	measure := func() {
		ping, err := run.Ping(ctx, "sat-0-0", "sat-0-1", emulator.PingOptions{Count: 1})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(ping.Received, "came back; the model expects", ping.ExpectedRTT.Round(10*time.Millisecond))
	}
	measure()
	if _, err := run.Fail(ctx, emulator.Target{Link: [2]string{"sat-0-0", "sat-0-1"}}); err != nil {
		log.Fatal(err)
	}
	measure()

	if err := run.Stop(); err != nil {
		log.Fatal(err)
	}
	folder, err := results.Open(run.Results())
	if err != nil {
		log.Fatal(err)
	}
	for event, err := range folder.Events() {
		if err != nil {
			log.Fatal(err)
		}
		if event.Origin == "api" {
			fmt.Println("logged:", event.Action)
		}
	}
	// Output:
	// 1 came back; the model expects 40ms
	// 1 came back; the model expects 300ms
	// logged: ping
	// logged: fail
	// logged: ping
	// logged: stop
}

func ExampleRun_Stop() {
	run := startRing()

	if err := run.Stop(); err != nil {
		log.Fatal(err)
	}
	_, err := run.Path(context.Background(), "sat-0-0", "sat-0-1")
	fmt.Println(errors.Is(err, emulator.ErrEnded))
	// Output: true
}

func ExampleRun_Wait() {
	run := startRing("duration=1s")

	if err := run.Wait(); err != nil {
		log.Fatal(err)
	}
	fmt.Println("ended at", run.Now())
	// Output: ended at 1s
}

func ExampleRun_Results() {
	run := startRing()

	if err := run.Stop(); err != nil {
		log.Fatal(err)
	}
	folder, err := results.Open(run.Results())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(folder.Summary.State)
	// Output: interrupted
}

func ExampleRun_Now() {
	run := startRing()

	if err := run.Stop(); err != nil {
		log.Fatal(err)
	}
	ended := run.Now()
	time.Sleep(10 * time.Millisecond)
	fmt.Println("since the end:", run.Now()-ended)
	// Output: since the end: 0s
}

// Sample at fixed scenario times, whatever the dilation.
func ExampleRun_SleepUntil() {
	run := startRing()
	defer run.Stop()

	for at := 100 * time.Millisecond; at <= 200*time.Millisecond; at += 100 * time.Millisecond {
		if err := run.SleepUntil(context.Background(), at); err != nil {
			log.Fatal(err)
		}
		fmt.Println(at, "reached:", run.Now() >= at)
	}
	// Output:
	// 100ms reached: true
	// 200ms reached: true
}

// Do takes an action by name, with the arguments and the answer of the HTTP API.
func ExampleRun_Do() {
	run := startRing()
	defer run.Stop()

	answer, err := run.Do(context.Background(), "inject", []byte(`{"from": "sat-0-0", "size": "10kB"}`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(answer))
	// Output: {"id":1000000001,"count":1}
}
