//go:build linux

package emulator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// eachHost does work on all hosts that are not lost, at the same time.
func (r *Run) eachHost(work func(i int, host worker.Host) error) error {
	errs := make([]error, len(r.hosts))
	var all sync.WaitGroup
	for i, host := range r.hosts {
		if !r.isLost(i) {
			all.Go(func() { errs[i] = r.hostError(i, work(i, host)) })
		}
	}
	all.Wait()
	return errors.Join(errs...)
}

// traffic returns what some nodes, or all, have sent on their links.
func (r *Run) traffic(ctx context.Context, nodes []topology.NodeID) ([]topology.Traffic, error) {
	ofHost := make([][]topology.Traffic, len(r.hosts))
	err := r.eachHost(func(i int, host worker.Host) (err error) {
		ofHost[i], err = host.Traffic(ctx, nodes...)
		return err
	})
	return slices.Concat(ofHost...), err
}

func (r *Run) isLost(host int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.lostHosts[host]
}

func (r *Run) ownerOf(id topology.NodeID) int {
	if r.owner == nil {
		return 0
	}
	return r.owner[id]
}

// id looks up a name that has passed a request's check, so it cannot fail. The empty name is topology.None.
func (r *Run) id(name string) topology.NodeID {
	if name == "" {
		return topology.None
	}
	id, _ := r.constellation.Lookup(name)
	return id
}

func (r *Run) hostOf(id topology.NodeID) (worker.Host, error) {
	host := r.ownerOf(id)
	if r.isLost(host) {
		return nil, fmt.Errorf("%s is on host %s, which was lost", r.constellation.Name(id), r.info.Hosts[host])
	}
	return r.hosts[host], nil
}

// onHost says which host a text is about, where there are several.
func (r *Run) onHost(host int, text string) string {
	if r.cluster == nil {
		return text
	}
	return r.info.Hosts[host] + ": " + text
}

func (r *Run) hostError(host int, err error) error {
	if err == nil || r.cluster == nil {
		return err
	}
	return fmt.Errorf("host %s: %w", r.info.Hosts[host], err)
}

func (r *Run) progress(p worker.Progress) {
	if r.options.Progress != nil {
		r.options.Progress(p.Stage, p.Done, p.Total)
	}
}

func (r *Run) progressOf(host int) func(worker.Progress) {
	return func(p worker.Progress) {
		p.Stage = r.onHost(host, p.Stage)
		r.progress(p)
	}
}

// loseHost carries on without a host. It returns the cause if that was the last.
func (r *Run) loseHost(host int, cause error) error {
	r.mu.Lock()
	last := len(r.lostHosts)+1 == len(r.hosts)
	if !last {
		r.lostHosts[host] = true
	}
	r.mu.Unlock()
	if last {
		return r.hostError(host, cause)
	}
	var nodes []topology.NodeID
	for _, node := range r.constellation.Nodes {
		if r.ownerOf(node.ID) == host {
			nodes = append(nodes, node.ID)
		}
	}
	r.flaw(record.Flaw{
		Cause:  fmt.Sprintf("host %s was lost at %.1f s with its %d nodes: %v", r.info.Hosts[host], r.now().Seconds(), len(nodes), cause),
		Advice: "check that host and its network, and run again",
	})
	r.loseNodes(nodes)
	return nil
}

func (r *Run) loseAgent(id topology.NodeID) {
	r.flaw(record.Flaw{
		Cause:  fmt.Sprintf("the agent of %s died at %.1f s", r.constellation.Name(id), r.now().Seconds()),
		Advice: "look for what killed it, such as a memory limit; to take a node out on purpose, use `testbed fail`",
	})
	r.loseNodes([]topology.NodeID{id})
}

// loseNodes fails nodes for good, and with them the tasks that they hold.
func (r *Run) loseNodes(ids []topology.NodeID) {
	r.tasks.mu.Lock()
	r.mu.Lock()
	for _, id := range ids {
		r.lostNodes[id] = true
		r.tasks.log.Lose(r.constellation.Name(id), r.now())
	}
	r.mu.Unlock()
	r.tasks.mu.Unlock()
	r.background(func() {
		// A failure is noted as a flaw, and there is nobody else to tell.
		_ = r.apply(topology.Change{Op: topology.FailNodes, Nodes: ids})
	})
}
