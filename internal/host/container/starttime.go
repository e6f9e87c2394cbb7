//go:build linux

package container

import "time"

// What starting a node costs, with its links and routes. On two cores, 759 nodes
// took 193 s on Docker, and 1,623 took 12 s on the native runtime.
const (
	dockerCoreTime = 500 * time.Millisecond
	nativeCoreTime = 16 * time.Millisecond
	// usefulCores is a guess at where the engine's and the kernel's locks end the gain from more.
	usefulCores = 8
)

// StartTime estimates how long it takes to bring so many nodes up, of which some are Docker's containers.
func StartTime(nodes, containers, cores int) time.Duration {
	total := nativeCoreTime*time.Duration(nodes-containers) + dockerCoreTime*time.Duration(containers)
	return time.Second + total/time.Duration(min(max(cores, 1), usefulCores))
}
