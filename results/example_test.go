package results_test

import (
	"cmp"
	"fmt"
	"log"
	"slices"

	"github.com/phoenix-testbed/testbed/results"
)

func ExampleOpen() {
	folder, err := results.Open("testdata/emulated")
	if err != nil {
		log.Fatal(err)
	}
	summary := folder.Summary
	if summary.State != results.RunComplete || !summary.Fidelity.OK {
		log.Fatal("do not trust this run: ", summary.State, summary.Fidelity.Flaws)
	}
	fmt.Println(summary.Run.Mode, "for", summary.Covered)
	fmt.Printf("%g %% of %d tasks missed\n", summary.Tasks.MissedPct, summary.Tasks.Created)
	if summary.Transfer != nil {
		fmt.Println("the median transfer took", summary.Transfer.Median)
	}
	// Output:
	// emulated for 2h0m0s
	// 37.5 % of 8 tasks missed
	// the median transfer took 1.25s
}

func ExampleFolder_Tasks() {
	folder, err := results.Open("testdata/emulated")
	if err != nil {
		log.Fatal(err)
	}
	for task, err := range folder.Tasks() {
		if err != nil {
			log.Fatal(err)
		}
		if task.Decision == results.Peer && task.Finished.Known {
			fmt.Println("task", task.ID, "took", task.Finished.Value-task.Created.Value, "on", task.Destination, "and was", task.Status)
		}
	}
	// Output: task 4 took 6m34.5s on sat-0-2 and was late
}

func ExampleFolder_Satellites() {
	folder, err := results.Open("testdata/emulated")
	if err != nil {
		log.Fatal(err)
	}
	satellites, err := folder.Satellites()
	if err != nil {
		log.Fatal(err)
	}
	for _, satellite := range satellites[:2] {
		fmt.Printf("%s: %g of its time in sunlight, at most %g %% discharged\n", satellite.Name, satellite.SunlitRatio, satellite.PeakDoDPct)
	}
	// Output:
	// sat-0-0: 1 of its time in sunlight, at most 0 % discharged
	// sat-0-1: 0.75 of its time in sunlight, at most 50 % discharged
}

// Follow the battery of the satellite that went deepest.
func ExampleFolder_Batteries() {
	folder, err := results.Open("testdata/emulated")
	if err != nil {
		log.Fatal(err)
	}
	satellites, err := folder.Satellites()
	if err != nil {
		log.Fatal(err)
	}
	worst := slices.MaxFunc(satellites, func(a, b results.Satellite) int { return cmp.Compare(a.PeakDoDPct, b.PeakDoDPct) })
	fmt.Println(worst.Name, "was empty for", worst.Empty)

	for battery, err := range folder.Batteries() {
		if err != nil {
			log.Fatal(err)
		}
		if battery.Node == worst.Name {
			fmt.Printf("at %s: %g %% discharged, %d tasks\n", battery.At, battery.DoDPct, battery.Queue)
		}
	}
	// Output:
	// sat-0-2 was empty for 1m30s
	// at 1h0m0s: 12.5 % discharged, 2 tasks
	// at 2h0m0s: 12.5 % discharged, 2 tasks
}

func ExampleFolder_Slots() {
	folder, err := results.Open("testdata/emulated")
	if err != nil {
		log.Fatal(err)
	}
	for slot, err := range folder.Slots() {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("at", slot.At, "there were", slot.Links, "links, applied in", slot.Apply)
	}
	// Output: at 1s there were 3 links, applied in 2.5ms
}

func ExampleFolder_Probes() {
	folder, err := results.Open("testdata/emulated")
	if err != nil {
		log.Fatal(err)
	}
	for probe, err := range folder.Probes() {
		switch {
		case err != nil:
			log.Fatal(err)
		case probe.RTT == nil:
			fmt.Println(probe.At, "lost")
		default:
			fmt.Println(probe.At, "off the model by", *probe.RTT-probe.ExpectedRTT)
		}
	}
	// Output:
	// 1s off the model by 200µs
	// 2s lost
}

func ExampleFolder_Events() {
	folder, err := results.Open("testdata/emulated")
	if err != nil {
		log.Fatal(err)
	}
	for event, err := range folder.Events() {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(event.At, event.Action, string(event.Args))
	}
	// Output: 11.5s fail {"node":"sat-0-1"}
}
