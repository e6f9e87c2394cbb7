package simulator_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"

	"github.com/phoenix-testbed/testbed/phoenix"
	"github.com/phoenix-testbed/testbed/simulator"
)

func ExampleRun() {
	dir, err := os.MkdirTemp("", "results")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	folder, err := simulator.Run(context.Background(), simulator.Options{
		Scenario: "small",
		Set:      []string{"warmup=0s", "duration=2m", "links.isl.loss=1%"},
		Out:      dir,
		Warning:  func(text string) { fmt.Println("warning:", text) },
	})
	if err != nil {
		log.Fatal(err)
	}
	summary := folder.Summary
	fmt.Println(summary.State, "after", summary.Covered, "with", summary.Tasks.Created, "tasks")
	// Output:
	// warning: links: a simulation has no packets, so loss has no effect; use `testbed up` to see it
	// complete after 2m0s with 576 tasks
}

// nextSatellite hands every task to the next satellite of its plane.
type nextSatellite struct{}

func (nextSatellite) Place(view *phoenix.View, _ phoenix.Task) phoenix.Node {
	plane := view.Planes[view.Self.Plane].Satellites()
	return plane[(slices.Index(plane, view.Self.Node)+1)%len(plane)]
}

func init() {
	phoenix.Register("next-satellite", func(phoenix.Satellite) phoenix.Policy { return nextSatellite{} })
}

// Compare a policy of your own, registered with phoenix.Register, with one that is built in.
func ExampleRun_policy() {
	dir, err := os.MkdirTemp("", "results")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	for _, policy := range []string{"local", "next-satellite"} {
		folder, err := simulator.Run(context.Background(), simulator.Options{
			Scenario: "small", Set: []string{"warmup=0s", "scheduler=" + policy}, Out: filepath.Join(dir, policy),
		})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s sends %.0f %% to a peer\n", policy, folder.Summary.Decisions.Peer.Pct)
	}
	// Output:
	// local sends 0 % to a peer
	// next-satellite sends 100 % to a peer
}
