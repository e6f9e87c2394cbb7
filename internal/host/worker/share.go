//go:build linux

package worker

import (
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// share says which part of the constellation is this host's. It never changes.
type share struct {
	plan          Plan
	constellation *topology.Constellation
	mine          []topology.NodeID
	peers         map[string]topology.NodeID // by the name of the interface that leads there
	pace          clock.Clock                // converts spans of time; its epoch means nothing
}

func newShare(plan Plan) (*share, error) {
	s := &share{plan: plan, constellation: plan.Constellation, peers: map[string]topology.NodeID{}, pace: clock.New(time.Now(), plan.Scenario.Dilation)}
	if s.constellation == nil {
		var err error
		if s.constellation, err = topology.New(plan.Scenario); err != nil {
			return nil, err
		}
	}
	if plan.Owner != nil && len(plan.Owner) != len(s.constellation.Nodes) {
		return nil, fmt.Errorf("the plan places %d nodes, and the scenario has %d", len(plan.Owner), len(s.constellation.Nodes))
	}
	for _, node := range s.constellation.Nodes {
		s.peers[interfaceName(node)] = node.ID
		switch owner := s.owner(node.ID); {
		case owner == plan.Self:
			s.mine = append(s.mine, node.ID)
		case plan.Underlay == nil || owner < 0 || owner >= len(plan.Underlay.Hosts):
			return nil, fmt.Errorf("the plan puts %s on host %d, and gives no address for it", node.Name, owner)
		}
	}
	return s, nil
}

func (s *share) owner(id topology.NodeID) int {
	if s.plan.Owner == nil {
		return s.plan.Self
	}
	return s.plan.Owner[id]
}

func (s *share) has(id topology.NodeID) bool { return s.owner(id) == s.plan.Self }

func (s *share) touches(key topology.LinkKey) bool { return s.has(key.A) || s.has(key.B) }

func (s *share) name(id topology.NodeID) string { return s.constellation.Name(id) }

// routed reports whether the routes are ours to write.
func (s *share) routed() bool { return s.plan.Scenario.Routing != scenario.RoutingNone }
