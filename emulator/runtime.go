//go:build linux

package emulator

import (
	"cmp"
	"fmt"
	"runtime"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// runtimeNotice says which runtime was taken, how long it will take, and how to be faster.
func runtimeNotice(choice container.Choice, sc *scenario.Scenario, nodes, cores int) string {
	text := fmt.Sprintf("using the %s runtime: %s\nstarting %d nodes will take an estimated %s",
		choice.Runtime, cmp.Or(choice.Reason, "it was asked for"), nodes, roughly(container.StartTime(choice.Runtime, nodes, cores)))
	if choice.Runtime == container.Docker && !sc.HasImages() {
		text += fmt.Sprintf("; with --runtime native, which needs no engine, about %s", roughly(container.StartTime(container.Native, nodes, cores)))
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
		r.notice(runtimeNotice(choice, r.scenario, len(r.constellation.Nodes), runtime.NumCPU()))
	case r.options.Runtime != container.Docker: // which is refused
		r.notice("using the native runtime, as a Swarm's workers always do")
	}
	if sc := r.scenario; sc.Scheduler == policy.External && sc.Warmup > 0 && len(sc.Workloads) > 0 {
		r.notice("the warm-up is simulated, so phoenix stands in there for the external scheduler; set warmup=0s to start with full batteries instead")
	}
}
