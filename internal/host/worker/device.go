//go:build linux

package worker

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/device"
)

// deviceWait gives a person the time to start the agent on a device.
const deviceWait = 5 * time.Minute

// deviceOf returns the host interface behind which a device takes a node's place, or "".
func (s *share) deviceOf(id topology.NodeID) string {
	return s.plan.Scenario.NodeSettings(s.name(id)).Device
}

// attachDevice leaves a node's namespace as the router for its device, if it has one.
func (l *local) attachDevice(ctx context.Context, id topology.NodeID) error {
	cable := l.deviceOf(id)
	if cable == "" {
		return nil
	}
	router := l.fabric.namespaces[id]
	if err := router.AttachDevice(cable); err != nil {
		return err
	}
	listener, err := device.Listen(ctx, router)
	if err != nil {
		return fmt.Errorf("listen for the device on %s: %w", cable, err)
	}
	l.hub.Serve(id, listener)
	return nil
}

// awaitAgents waits for the agents in containers and on devices alike.
func (l *local) awaitAgents(ctx context.Context, progress func(Progress)) error {
	var cables []string
	for _, id := range l.mine {
		if cable := l.deviceOf(id); cable != "" {
			cables = append(cables, cable)
		}
	}
	if len(cables) == 0 {
		return l.hub.WaitReady(ctx, Stage(progress, "starting agents"))
	}
	behind := strings.Join(cables, " and ")
	ctx, cancel := context.WithTimeoutCause(ctx, deviceWait, fmt.Errorf(
		"gave up after %s; check the cable, and run `sudo testbed agent --interface NAME` on the device behind %s", deviceWait, behind))
	defer cancel()
	return l.hub.WaitReady(ctx, Stage(progress, "waiting for `testbed agent` behind "+behind))
}
