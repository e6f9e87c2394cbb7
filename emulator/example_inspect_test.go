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

func ExampleRun_Status() {
	run := startRing() // emulator.Start, with six satellites in a ring
	defer run.Stop()

	status, err := run.Status(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(status.State, "with", status.Nodes, "nodes and", status.Links, "links for", status.Duration)
	// Output: running with 7 nodes and 6 links for 1h0m0s
}

func ExampleRun_Nodes() {
	run := startRing()
	defer run.Stop()

	for _, node := range run.Nodes() {
		if node.Kind == emulator.Satellite && node.Index < 2 {
			fmt.Println(node.Name, node.Addr)
		}
	}
	// Output:
	// sat-0-0 10.1.0.1
	// sat-0-1 10.1.0.5
}

func ExampleRun_Links() {
	run := startRing()
	defer run.Stop()

	for _, link := range run.Links()[:2] {
		fmt.Println(link.A, link.B, link.Kind, link.AB.Rate, link.AB.Delay.Round(time.Millisecond))
	}
	// Output:
	// sat-0-0 sat-0-1 isl 1Gbps 28ms
	// sat-0-0 sat-0-5 isl 1Gbps 28ms
}

func ExampleRun_Node() {
	run := startRing()
	defer run.Stop()

	node, err := run.Node(context.Background(), "sat-0-0")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s flies at %.1f thousand km\n", node.Name, node.Position.AltKm/1000)
	for _, neighbor := range node.Neighbors {
		fmt.Println(neighbor.Name, neighbor.Kind, neighbor.Rate)
	}
	// Output:
	// sat-0-0 flies at 2.0 thousand km
	// sat-0-1 isl 1Gbps
	// sat-0-5 isl 1Gbps
}

func ExampleRun_Path() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	path, err := run.Path(ctx, "sat-0-0", "sat-0-2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path.Hops, path.Delay.Round(time.Millisecond), path.Rate)

	_, err = run.Path(ctx, "sat-0-0", "sat-9-9")
	fmt.Println("a bad argument:", errors.Is(err, emulator.ErrInvalid))
	// Output:
	// [sat-0-0 sat-0-1 sat-0-2] 56ms 1Gbps
	// a bad argument: true
}

func ExampleRun_Distance() {
	run := startRing()
	defer run.Stop()

	distance, err := run.Distance(context.Background(), "sat-0-0", "sat-0-2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f thousand km, linked: %t\n", distance.Km/1000, distance.Linked)
	// Output: 14.5 thousand km, linked: false
}

func ExampleRun_Routes() {
	run := startRing()
	defer run.Stop()

	routes, err := run.Routes(context.Background(), "sat-0-0")
	if err != nil {
		log.Fatal(err)
	}
	to := run.Nodes()[4]
	var best emulator.Route
	for _, route := range routes {
		if route.Prefix.Contains(to.Addr) && route.Prefix.Bits() > best.Prefix.Bits() {
			best = route
		}
	}
	fmt.Println("to", to.Name, "via", best.Via)
	// Output: to sat-0-4 via sat-0-5
}
