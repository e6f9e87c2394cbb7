//go:build linux

package emulator

import (
	"fmt"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

func (r *Run) disturb(request action.Disturbance) (action.Answer, error) {
	change, err := request.Change(r.constellation, r.now())
	if err != nil {
		return nil, err
	}
	changes, err := r.sparingLost(change)
	for i := 0; err == nil && i < len(changes); i++ {
		err = r.apply(changes[i])
	}
	return action.Applied{TimeS: r.now().Seconds(), Nodes: r.constellation.Names(change.Nodes)}, err
}

// sparingLost returns what a change means, given that a node with no agent cannot recover.
func (r *Run) sparingLost(change topology.Change) ([]topology.Change, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	lost := func(id topology.NodeID) bool { return r.lostNodes[id] }
	if i := slices.IndexFunc(change.Nodes, lost); i >= 0 && change.Op == topology.RecoverNodes {
		return nil, fmt.Errorf("%s cannot recover, because its agent or its host is gone", r.constellation.Name(change.Nodes[i]))
	}
	if change.Op != topology.RecoverAll || len(r.lostNodes) == 0 {
		return []topology.Change{change}, nil
	}
	var changes []topology.Change
	if nodes := slices.DeleteFunc(r.conditions.FailedNodes(), lost); len(nodes) > 0 {
		changes = append(changes, topology.Change{Op: topology.RecoverNodes, Nodes: nodes})
	}
	for _, link := range r.conditions.FailedLinks() {
		changes = append(changes, topology.Change{Op: topology.RecoverLink, From: link.A, To: link.B})
	}
	return changes, nil
}

// apply puts a change into the model and into every host's kernel. It goes on
// when the caller leaves, since the hosts must not disagree.
func (r *Run) apply(change topology.Change) error {
	r.disturbing.Lock()
	defer r.disturbing.Unlock()
	r.mu.Lock()
	r.conditions, r.current = r.conditions.Apply(change), nil
	r.mu.Unlock()
	now := r.now()
	r.transfers.disturbed(now)
	r.tasks.mu.Lock()
	r.tasks.log.Reroute(now, r.snapshot(now))
	r.tasks.mu.Unlock()
	err := r.eachHost(func(_ int, host worker.Host) error { return host.Disturb(r.ctx, change) })
	if err != nil && r.ctx.Err() == nil && r.now() < r.scenario.Duration {
		r.flaw(record.Flaw{Cause: fmt.Sprintf("%s did not reach the network: %v", change.Op, err), Advice: "mend the cause, and run again"})
	}
	return err
}
