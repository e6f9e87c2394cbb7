//go:build linux

package container

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// tick is the unit of times in /proc, the same on every Linux.
const tick = 10 * time.Millisecond

// Usage adds up the node's processes. Memory that they share with other nodes,
// such as the program, is divided among the sharers.
func (n *nativeNode) Usage(context.Context) (Usage, error) {
	// Read the agent's CPU clock, which is exact: in /proc an idle agent would not have used one tick yet.
	var agentCPU unix.Timespec
	const schedulerClock = 2 // CPUCLOCK_SCHED; the clock's ID is built as in clock_getcpuclockid(3)
	err := unix.ClockGettime(int32(^n.pid<<3|schedulerClock), &agentCPU)
	agent := fmt.Sprintf("/proc/%d", n.pid)
	_, reaped := readTimes(agent)
	usage := Usage{CPU: time.Duration(agentCPU.Nano()+n.commandsCPU.Load()) + reaped, Memory: readMemory(agent)}

	// A node without its own /proc has run nothing else.
	others, _ := filepath.Glob(agent + "/root/proc/[0-9]*")
	for _, process := range others {
		if filepath.Base(process) != "1" {
			own, reaped := readTimes(process)
			usage.CPU += own + reaped
			usage.Memory += readMemory(process)
		}
	}
	if err != nil || n.ended.Load() {
		return Usage{}, n.gone()
	}
	return usage, nil
}

// readTimes returns the CPU time of a process and of the children that it
// waited for. A process that has just ended counts for nothing.
func readTimes(process string) (own, reaped time.Duration) {
	stat, _ := os.ReadFile(process + "/stat")
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	const utime = 11 // counted from the state, which follows the name
	if len(fields) < utime+4 {
		return 0, 0
	}
	var times [4]time.Duration
	for i := range times {
		ticks, _ := strconv.ParseInt(fields[utime+i], 10, 64)
		times[i] = time.Duration(ticks) * tick
	}
	return times[0] + times[1], times[2] + times[3]
}

func readMemory(process string) units.Bytes {
	rollup, _ := os.ReadFile(process + "/smaps_rollup")
	_, line, _ := strings.Cut(string(rollup), "\nPss:")
	var kibibytes units.Bytes
	_, _ = fmt.Sscanf(line, "%d", &kibibytes)
	return kibibytes << 10
}
