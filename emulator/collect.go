//go:build linux

package emulator

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/fidelity"
)

const (
	// reportBacklog keeps a slow disk from holding up the hosts.
	reportBacklog   = 4096
	checkpointEvery = time.Second
)

// hostReport is a report, or the error that ended a host's slot loop.
type hostReport struct {
	worker.Report
	host int
	err  error
}

// collect files the hosts' reports until there are no more. It alone gives
// rows to the results, whose errors are sticky and so surface at a checkpoint.
// An error stops the run.
func (r *Run) collect(reports <-chan hostReport) (failure error) {
	ticker := time.NewTicker(checkpointEvery)
	defer ticker.Stop()
	slots := slotMerger{}
	for {
		var err error
		select {
		case report, open := <-reports:
			if !open {
				r.fileSlots(slots.take(0))
				return failure
			}
			if report.err != nil {
				err = r.loseHost(report.host, report.err)
			}
			if report.Slot != nil {
				slots.add(*report.Slot)
			}
			r.take(report)
			r.fileSlots(slots.take(r.livingHosts()))
		case <-ticker.C:
			err = r.checkpoint()
		}
		if err != nil {
			failure = cmp.Or(failure, err)
			r.stop()
		}
	}
}

func (r *Run) take(report hostReport) {
	defer r.transfers.hear(report.host, report.Report)
	for _, step := range report.Tasks {
		r.accounts.Lock()
		row, final := r.ledger.Add(step)
		r.accounts.Unlock()
		if final {
			r.file(row)
		}
	}
	if len(report.Batteries) > 0 {
		_ = r.results.Battery(report.Batteries...)
	}
	for _, probe := range report.Probes {
		_ = r.results.Probe(probe)
	}
	for _, flaw := range report.Flaws {
		flaw.Cause = r.onHost(report.host, flaw.Cause)
		r.flaw(flaw)
	}
	for _, text := range report.Notices {
		r.announce("notice", text)
	}
	for _, node := range report.Lost {
		r.loseAgent(node)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	for _, battery := range report.Batteries {
		r.batteries[battery.Node] = battery
	}
	for _, probe := range report.Probes {
		r.judge.Probe(probe)
	}
	if report.Health != nil {
		r.judge.Health(report.host, *report.Health)
	}
}

// file writes final rows, and hands each to whoever waits for it.
func (r *Run) file(rows ...record.Task) {
	for _, row := range rows {
		row.Note = cmp.Or(row.Note, fidelity.SlowTransfer(row))
		_ = r.results.Task(row)
		r.mu.Lock()
		if waiter, ok := r.waiters[row.ID]; ok {
			waiter <- row
			delete(r.waiters, row.ID)
		}
		r.mu.Unlock()
	}
}

func (r *Run) fileSlots(slots []record.Slot) {
	for _, slot := range slots {
		_ = r.results.Slot(slot)
		r.mu.Lock()
		r.slot = slot
		r.judge.Slot(slot)
		r.mu.Unlock()
	}
}

func (r *Run) checkpoint() error {
	now := r.now()
	r.accounts.Lock()
	overdue, open := r.ledger.Sweep(now), r.ledger.Open(now)
	r.accounts.Unlock()
	r.file(overdue...)
	r.constellation.Forget(now - time.Minute)
	return r.results.Checkpoint(now, open, r.verdict())
}

// announce tells the user something that the run found, and logs it.
func (r *Run) announce(kind, text string) {
	r.notice(text)
	r.logFinding(kind, text)
}

func (r *Run) logFinding(kind, text string) {
	quoted, _ := json.Marshal(text) // a string always encodes
	_ = r.results.Event(record.Event{At: record.At(r.now()), Action: kind, Origin: "run", Result: quoted})
}

func (r *Run) livingHosts() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.hosts) - len(r.lostHosts)
}

// slotMerger makes one row of the hosts' reports of a slot, with the worst times.
type slotMerger map[time.Duration]mergedSlot

type mergedSlot struct {
	record.Slot
	hosts int
}

func (m slotMerger) add(slot record.Slot) {
	merged := m[slot.At]
	slot.Apply, slot.Late = max(slot.Apply, merged.Apply), max(slot.Late, merged.Late)
	m[slot.At] = mergedSlot{Slot: slot, hosts: merged.hosts + 1}
}

// take removes, in order, the earliest slots that so many hosts have reported.
func (m slotMerger) take(hosts int) []record.Slot {
	var slots []record.Slot
	for _, at := range slices.Sorted(maps.Keys(m)) {
		if m[at].hosts < hosts {
			break
		}
		slots = append(slots, m[at].Slot)
		delete(m, at)
	}
	return slots
}
