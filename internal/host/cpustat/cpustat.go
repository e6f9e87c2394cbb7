//go:build linux

// Package cpustat reads from /proc/stat how the cores spend their time.
package cpustat

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	TicksPerSecond = 100  // the unit of /proc/stat
	saturation     = 0.95 // the use above which the cores count as full
)

// Ticks count from boot. A tickless kernel keeps Idle exactly, and only samples Busy.
type Ticks struct{ Busy, Idle, Stolen uint64 }

// Read returns the ticks of the whole machine, and of each core by its number.
func Read() (machine Ticks, cores map[int]Ticks, err error) {
	stat, err := os.ReadFile("/proc/stat")
	if err != nil {
		return Ticks{}, nil, err
	}
	return parse(string(stat))
}

func parse(stat string) (machine Ticks, cores map[int]Ticks, err error) {
	cores = map[int]Ticks{}
	for line := range strings.Lines(stat) {
		if !strings.HasPrefix(line, "cpu") {
			break
		}
		// The columns after steal count guests, whose time is in user time already.
		var name string
		var user, nice, system, idle, ioWait, irq, softIRQ, steal uint64
		if _, err := fmt.Sscan(line, &name, &user, &nice, &system, &idle, &ioWait, &irq, &softIRQ, &steal); err != nil {
			return Ticks{}, nil, fmt.Errorf("/proc/stat: %w", err)
		}
		ticks := Ticks{Busy: user + nice + system + irq + softIRQ, Idle: idle + ioWait, Stolen: steal}
		if core, err := strconv.Atoi(strings.TrimPrefix(name, "cpu")); err == nil {
			cores[core] = ticks
		} else {
			machine = ticks
		}
	}
	return machine, cores, nil
}

// Meter sums up the use of the cores that this process may run on, whoever
// uses them. Time that a hypervisor steals counts as use.
type Meter struct {
	lastUsed, lastAll    uint64 // since boot
	used, saturated, all uint64 // since the first sample
}

// Sample takes a reading. Call it about once a second.
func (m *Meter) Sample() error {
	var allowed unix.CPUSet
	_, cores, err := Read()
	if err := errors.Join(err, unix.SchedGetaffinity(os.Getpid(), &allowed)); err != nil {
		return err
	}
	return m.add(cores, allowed.IsSet)
}

func (m *Meter) add(cores map[int]Ticks, allowed func(core int) bool) error {
	var nowUsed, nowAll uint64
	for core, ticks := range cores {
		if allowed(core) {
			nowUsed += ticks.Busy + ticks.Stolen
			nowAll += ticks.Busy + ticks.Stolen + ticks.Idle
		}
	}
	if nowAll == 0 {
		return errors.New("/proc/stat lists none of this process's cores")
	}
	if m.lastAll != 0 && nowAll > m.lastAll && nowUsed >= m.lastUsed {
		used, all := nowUsed-m.lastUsed, nowAll-m.lastAll
		m.used += min(used, all)
		m.all += all
		if float64(used) > saturation*float64(all) {
			m.saturated += all
		}
	}
	m.lastUsed, m.lastAll = nowUsed, nowAll
	return nil
}

// Shares returns the mean use, and the share of the time in which the cores were full.
func (m *Meter) Shares() (mean, saturated float64) {
	all := float64(max(m.all, 1))
	return float64(m.used) / all, float64(m.saturated) / all
}
