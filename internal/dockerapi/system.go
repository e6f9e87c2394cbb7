package dockerapi

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/docker/docker/api/types/events"
)

// Info is an engine's description of itself.
type Info struct {
	OperatingSystem string
	Architecture    string
	DockerRootDir   string
	SecurityOptions []string
	Swarm           struct {
		NodeID, NodeAddr string
		LocalNodeState   string // "inactive" outside a Swarm
		ControlAvailable bool   // it is a manager
	}
}

// Info asks the engine to describe itself.
func (c *Client) Info(ctx context.Context) (Info, error) {
	return ask[Info](ctx, c, get("/info", nil))
}

// WatchExits tells exited of each container with that label, written as key=value,
// that has ended since a time. It returns when ctx ends or the engine goes away.
func (c *Client) WatchExits(ctx context.Context, label string, since time.Time, exited func(id string, code int)) error {
	query := filter(map[string]string{"type": string(events.ContainerEventType), "event": string(events.ActionDie), "label": label})
	query.Set("since", strconv.FormatInt(since.Unix(), 10))
	answer, err := c.send(ctx, get("/events", query))
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	for stream := json.NewDecoder(answer.Body); ; {
		var event events.Message
		if err := stream.Decode(&event); err != nil {
			return err
		}
		code, _ := strconv.Atoi(event.Actor.Attributes["exitCode"])
		exited(event.Actor.ID, code)
	}
}
