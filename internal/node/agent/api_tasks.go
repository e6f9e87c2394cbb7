//go:build linux

package agent

import (
	"bytes"
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/policy"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// maxStart, in seconds, is ten years: far past any run, and far from overflow.
const maxStart = 10 * 365 * 24 * 3600

type taskJSON struct {
	ID        uint64      `json:"id"`
	State     string      `json:"state"`
	Source    string      `json:"source"`
	SizeBytes int64       `json:"size_bytes"`
	Created   record.Time `json:"created_s"`
	Compute   record.Time `json:"compute_s"`
	Deadline  record.Time `json:"deadline_s"`
	Start     record.Time `json:"start_s"`
}

func taskOf(task record.Request, state, source string, start record.Time) taskJSON {
	return taskJSON{task.ID, state, source, task.SizeBytes, record.At(task.Created), record.At(task.Compute), record.At(task.Deadline), start}
}

func (a *agent) getTasks() ([]taskJSON, error) {
	queue, err := a.queue()
	if err != nil {
		return nil, err
	}
	tasks := []taskJSON{}
	for _, queued := range queue {
		source, err := a.lookupOne(queued.Task.Source)
		if err != nil {
			return nil, err
		}
		state := "queued"
		if queued.Running {
			state = "running"
		}
		tasks = append(tasks, taskOf(queued.Task, state, source.Name, record.At(queued.Start)))
	}
	pending, _ := a.external.list()
	for _, task := range pending {
		tasks = append(tasks, taskOf(task, "undecided", a.setup.Self.Name, record.Time{}))
	}
	return tasks, nil
}

func (a *agent) needExternal() error {
	if !a.isSatellite() {
		return errNoProcessor
	}
	if a.setup.Scheduler != policy.External {
		return &statusError{"409 Conflict", "the policy " + a.setup.Scheduler + " decides in this run; set scheduler: external in the scenario"}
	}
	return nil
}

// getNextTask waits for an undecided task. The task stays undecided, so a
// scheduler that dies or hangs up loses nothing.
func (a *agent) getNextTask(ctx context.Context) (taskJSON, error) {
	if err := a.needExternal(); err != nil {
		return taskJSON{}, err
	}
	for {
		pending, added := a.external.list()
		if len(pending) > 0 {
			return taskOf(pending[0], "undecided", a.setup.Self.Name, record.Time{}), nil
		}
		select {
		case <-added:
		case <-ctx.Done():
			return taskJSON{}, ctx.Err()
		}
	}
}

type decisionJSON struct {
	To     string  `json:"to"`
	StartS float64 `json:"start_s,omitempty"`
}

func (a *agent) postDecision(ctx context.Context, idText string, body []byte) (*decisionJSON, error) {
	if err := a.needExternal(); err != nil {
		return nil, err
	}
	var decision decisionJSON
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&decision); err != nil {
		return nil, badRequest(`%v; send {"to": "self", "ground" or a node's name, "start_s": seconds if it is to wait}`, err)
	}
	if decision.StartS < 0 || decision.StartS > maxStart {
		return nil, badRequest("start_s: %g is out of range; give seconds since the scenario's start", decision.StartS)
	}
	chosen := choice{notBefore: time.Duration(decision.StartS * float64(time.Second))}
	switch decision.To {
	case "":
		return nil, badRequest(`to: is missing; give "self", "ground" or a node's name`)
	case "self":
		chosen.to = a.setup.Self.Node
	case "ground":
		chosen.to = phoenix.Ground
	default:
		found, err := wire.Call[*wire.Peers](ctx, a.hub, &wire.Lookup{Names: []string{decision.To}})
		if err != nil {
			return nil, badRequest("to: %v", err)
		}
		chosen.to = found.Peers[0].Node
	}
	if decision.StartS > 0 && !a.numbersSatellite(chosen.to) {
		return nil, badRequest("start_s: only a satellite can hold a task back; leave it out")
	}
	id, err := strconv.ParseUint(idText, 10, 64)
	if err != nil || !a.external.decide(id, nil, chosen) {
		return nil, &statusError{"404 Not Found", "task " + idText + " is not waiting for a decision; see GET /v1/tasks"}
	}
	return &decision, nil
}
