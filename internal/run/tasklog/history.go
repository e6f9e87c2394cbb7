package tasklog

import (
	"cmp"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// history is the steps of one task in order of time. Its row depends only on
// which steps are there, and not on the order in which they came.
type history struct {
	steps []record.TaskEvent

	// The model's view of the transfer to predictedTo.
	predictedTo string
	hops        int
	predicted   record.Time
}

func (h *history) add(step record.TaskEvent) {
	h.steps = append(h.steps, step)
	slices.SortStableFunc(h.steps, func(a, b record.TaskEvent) int { return cmp.Compare(a.At, b.At) })
}

// first returns the earliest step of a kind at a node, or at any if node is "".
func (h *history) first(kind record.Step, node string) (record.TaskEvent, bool) {
	return h.find(func(s record.TaskEvent) bool { return s.Step == kind && (node == "" || s.Node == node) })
}

func (h *history) sending(destination string) (record.TaskEvent, bool) {
	return h.find(func(s record.TaskEvent) bool { return s.Step == record.StepSending && s.Destination == destination })
}

func (h *history) find(match func(record.TaskEvent) bool) (record.TaskEvent, bool) {
	if i := slices.IndexFunc(h.steps, match); i >= 0 {
		return h.steps[i], true
	}
	return record.TaskEvent{}, false
}

// row returns the task's row without a status. It is unknown until the task's creation is.
func (h *history) row() (record.Task, bool) {
	created, known := h.first(record.StepCreated, "")
	row := record.Task{
		ID: created.ID, Source: created.Node, Workload: created.Workload, SizeBytes: created.SizeBytes,
		Created: record.At(created.At), Deadline: record.At(created.Deadline),
	}
	// A task that ran twice counts where it finished first.
	finished, done := h.first(record.StepFinished, "")
	var decision record.Decision
	decisions := 0
	for _, step := range h.steps {
		if step.Step == record.StepDecided {
			decision = step.Decision
			decisions++
		}
		switch step.Step {
		case record.StepDecided, record.StepSending:
			// A task for the ground learns its station only when it is sent.
			if !done || step.Destination == finished.Node {
				row.Decision, row.Destination = decision, step.Destination
			}
		case record.StepResumed:
			row.Retries++
		case record.StepDelivered:
			row.Delivered = record.At(step.At)
		}
	}
	row.Retries += max(decisions-1, 0)
	if done {
		row.Destination, row.Finished = finished.Node, record.At(finished.At)
	}
	if row.Destination != "" {
		h.addWork(&row)
	}
	return row, known
}

// addWork fills in the transfer to the row's destination, and the processing there.
func (h *history) addWork(row *record.Task) {
	sending, sent := h.sending(row.Destination)
	if received, ok := h.first(record.StepReceived, row.Destination); ok && sent {
		row.Transfer = record.At(received.At - sending.At)
	}
	if h.predictedTo == row.Destination {
		row.Hops, row.PredictedTransfer = h.hops, h.predicted
	}
	if computing, ok := h.first(record.StepComputing, row.Destination); ok {
		row.ComputeStart, row.Sunlit = record.At(computing.At), computing.Sunlit
		if row.Finished.Known {
			row.Compute = record.At(row.Finished.Value - computing.At)
		}
	}
}

// complete reports whether a row has every step that its decision leads to.
func (h *history) complete(row record.Task) bool {
	switch {
	case !row.Finished.Known || row.Decision == "":
		return false
	case row.Decision == record.Ground:
		return row.Transfer.Known
	case row.Destination == row.Source:
		return row.ComputeStart.Known
	}
	return row.ComputeStart.Known && row.Transfer.Known && row.Delivered.Known
}
