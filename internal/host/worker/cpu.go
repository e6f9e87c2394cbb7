//go:build linux

package worker

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// saturation is the use above which the cores count as full.
const saturation = 0.95

// cpuTicks are the kernel's totals for a set of cores.
type cpuTicks struct{ busy, all uint64 }

// readCPU covers the cores that this process may run on, whoever uses them.
func readCPU() (cpuTicks, error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(os.Getpid(), &allowed); err != nil {
		return cpuTicks{}, err
	}
	stat, err := os.ReadFile("/proc/stat")
	if err != nil {
		return cpuTicks{}, err
	}
	return parseCPU(string(stat), allowed.IsSet)
}

func parseCPU(stat string, allowed func(core int) bool) (cpuTicks, error) {
	// The columns after steal count guests, whose time is in user time already.
	const idle, iowait, steal = 3, 4, 7
	var ticks cpuTicks
	for line := range strings.Lines(stat) {
		if !strings.HasPrefix(line, "cpu") {
			break
		}
		fields := strings.Fields(line)
		core, err := strconv.Atoi(strings.TrimPrefix(fields[0], "cpu"))
		if err != nil || !allowed(core) {
			continue
		}
		for column, field := range fields[1:min(len(fields), steal+2)] {
			count, err := strconv.ParseUint(field, 10, 64)
			if err != nil {
				return cpuTicks{}, fmt.Errorf("/proc/stat: %w", err)
			}
			ticks.all += count
			if column != idle && column != iowait {
				ticks.busy += count
			}
		}
	}
	if ticks.all == 0 {
		return cpuTicks{}, errors.New("/proc/stat lists none of this process's cores")
	}
	return ticks, nil
}

// cpuMeter sums up readings taken about once a second.
type cpuMeter struct {
	last      cpuTicks
	total     cpuTicks
	saturated uint64
}

func (m *cpuMeter) add(now cpuTicks) {
	if m.last.all != 0 && now.all > m.last.all && now.busy >= m.last.busy {
		busy, all := now.busy-m.last.busy, now.all-m.last.all
		m.total.busy += min(busy, all)
		m.total.all += all
		if float64(busy) > saturation*float64(all) {
			m.saturated += all
		}
	}
	m.last = now
}

func (m *cpuMeter) shares() (mean, saturated float64) {
	all := float64(max(m.total.all, 1))
	return float64(m.total.busy) / all, float64(m.saturated) / all
}
