//go:build linux

package emulator

import (
	"cmp"
	"fmt"
	"runtime"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
)

// runtimeNotice says which runtime was taken, how long it will take, and how to be faster.
func runtimeNotice(choice container.Choice, nodes, withImages, cores int) string {
	reason := cmp.Or(choice.Reason, "it was asked for")
	if choice.Runtime == container.Mixed {
		reason = fmt.Sprintf("Docker runs only the nodes that name an image, %d of %d", withImages, nodes)
	}
	text := fmt.Sprintf("using the %s runtime: %s\nstarting %d nodes will take an estimated %s",
		choice.Runtime, reason, nodes, roughly(container.StartTime(nodes, choice.Containers(nodes, withImages), cores)))
	if choice.Runtime == container.Docker && withImages < nodes {
		how := "needs no engine"
		if withImages > 0 {
			how = "leaves Docker only the nodes that name an image"
		}
		text += fmt.Sprintf("; with --runtime native, which %s, about %s", how, roughly(container.StartTime(nodes, withImages, cores)))
	}
	return text
}

// roughly claims no more precision than an estimate has.
func roughly(d time.Duration) string {
	switch {
	case d >= 100*time.Second:
		return fmt.Sprintf("%.0f min", d.Minutes())
	case d >= 20*time.Second:
		d = d.Round(10 * time.Second)
	}
	return fmt.Sprintf("%.0f s", d.Seconds())
}

// announceRuntime says, before anything that takes long, how the run will be made.
func (r *Run) announceRuntime(choice container.Choice) {
	switch {
	case !r.options.Swarm:
		r.notice(runtimeNotice(choice, len(r.constellation.Nodes), r.scenario.NodesWithImages(), runtime.NumCPU()))
	case r.options.Runtime == container.Docker: // which is refused
	case r.scenario.HasImages():
		r.notice("using the native+docker runtime: a Swarm's workers give Docker only the nodes that name an image")
	default:
		r.notice("using the native runtime, as a Swarm's workers always do")
	}
	if sc := r.scenario; sc.Scheduler == policy.External && sc.Warmup > 0 && len(sc.Workloads) > 0 {
		r.notice("the warm-up is simulated, so phoenix stands in there for the external scheduler; set warmup=0s to start with full batteries instead")
	}
}
