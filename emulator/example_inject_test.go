//go:build linux

//nolint:errcheck // a deferred Stop only cleans up
package emulator_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/phoenix-testbed/testbed/emulator"
	"github.com/phoenix-testbed/testbed/results"
)

func ExampleRun_Inject() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	// Without To, the policy decides where the task goes.
	injected, err := run.Inject(ctx, "sat-0-3", emulator.InjectOptions{Size: 20 * emulator.KB})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("task", injected.ID)
	// Output: task 1000000001
}

func ExampleRun_InjectAndWait() {
	run := startRing()
	defer run.Stop()

	task, err := run.InjectAndWait(context.Background(), "sat-0-0", emulator.InjectOptions{
		To: "sat-0-2", Size: 10 * emulator.KB, Compute: new(10 * time.Millisecond), Deadline: 30 * time.Second,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("it went", task.Hops, "hops to a", task.Decision, "and was on time:", task.Status == results.OnTime)
	// Output: it went 2 hops to a peer and was on time: true
}

// The trace plays on after the call has returned.
func ExampleRun_InjectTrace() {
	run := startRing()
	defer run.Stop()

	trace := filepath.Join(run.Results(), "trace.csv")
	err := os.WriteFile(trace, []byte(`at,from,to,size,compute,deadline
0s,sat-0-0,sat-0-1,10kB,10ms,30s
10m,sat-0-3,sat-0-4,10kB,10ms,30s
`), 0o644)
	if err != nil {
		log.Fatal(err)
	}
	injected, err := run.InjectTrace(context.Background(), trace, emulator.TraceOptions{})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(injected.Count, "tasks, from", injected.ID)
	// Output: 2 tasks, from 1000000001
}

func ExampleRun_InjectTraceAndWait() {
	run := startRing()
	defer run.Stop()

	trace := filepath.Join(run.Results(), "trace.csv")
	err := os.WriteFile(trace, []byte(`at,from,to,size,compute,deadline
0s,sat-0-0,sat-0-1,10kB,10ms,30s
50ms,sat-0-3,sat-0-3,10kB,10ms,30s
`), 0o644)
	if err != nil {
		log.Fatal(err)
	}
	tasks, err := run.InjectTraceAndWait(context.Background(), trace, emulator.TraceOptions{})
	if err != nil {
		log.Fatal(err)
	}
	for _, task := range tasks {
		fmt.Println(task.Source, task.Destination, task.Status)
	}
	// Output:
	// sat-0-0 sat-0-1 on_time
	// sat-0-3 sat-0-3 on_time
}
