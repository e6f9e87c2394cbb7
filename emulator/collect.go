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
	"github.com/phoenix-testbed/testbed/internal/run/tasklog"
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

// collect files the hosts' reports until there are no more. The results keep
// their first error, which surfaces at a checkpoint and stops the run.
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
			for _, sample := range report.Samples {
				r.takeSample(sample, slots)
			}
			r.takeReport(report)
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

// takeSample writes a sample to the results. Only the kinds that the run itself reads are named here.
func (r *Run) takeSample(sample record.Sample, slots slotMerger) {
	switch sample := sample.(type) {
	case record.TaskEvent:
		r.logSteps(sample)
		r.transfers.hearStep(sample)
		return
	case record.Slot:
		slots.add(sample)
		return
	case record.Battery:
		r.mu.Lock()
		r.batteries[sample.Node] = sample
		r.mu.Unlock()
	case record.Probe:
		r.mu.Lock()
		r.judge.Probe(sample)
		r.mu.Unlock()
	}
	_ = r.results.Add(sample)
}

func (r *Run) takeReport(report hostReport) {
	r.transfers.hearStalls(report.host, report.Stalls)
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
	if report.Health != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.judge.Health(report.host, *report.Health)
	}
}

func (r *Run) fileSlots(slots []record.Slot) {
	for _, slot := range slots {
		_ = r.results.Add(slot)
		r.mu.Lock()
		r.slot = slot
		r.judge.Slot(slot)
		r.mu.Unlock()
	}
}

func (r *Run) checkpoint() error {
	now := r.now()
	r.updateLog(func(log *tasklog.Log) []record.Task { return log.Sweep(now) })
	r.constellation.Forget(now - time.Minute)
	return r.results.Checkpoint(now, r.tasks.open(now), r.verdict())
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
