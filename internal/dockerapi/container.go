package dockerapi

import (
	"bytes"
	"context"
	"io"
	"math"
	"net/http"
	"net/url"
	"strconv"

	"github.com/docker/docker/api/types/mount"
	"github.com/docker/docker/pkg/stdcopy"
)

// Container describes a container to create.
type Container struct {
	Image           string
	Hostname        string            `json:",omitempty"`
	User            string            `json:",omitempty"`
	Env             []string          `json:",omitempty"`
	Entrypoint      []string          `json:",omitempty"`
	Cmd             []string          `json:",omitempty"`
	Labels          map[string]string `json:",omitempty"`
	Healthcheck     Healthcheck       `json:",omitzero"`
	NetworkDisabled bool
	HostConfig      HostConfig
}

// Healthcheck replaces an image's. The test "NONE" turns it off.
type Healthcheck struct{ Test []string }

// HostConfig is what a container gets from its host.
type HostConfig struct {
	NetworkMode        string        `json:",omitempty"`
	CapAdd, CapDrop    []string      `json:",omitempty"`
	SecurityOpt        []string      `json:",omitempty"`
	Mounts             []mount.Mount `json:",omitempty"`
	Init               bool          // always sent, so false overrides the engine's default
	AutoRemove         bool          `json:",omitempty"`
	NanoCPUs           int64         `json:"NanoCpus"`
	Memory, MemorySwap int64
}

// Created is a new container, and what the engine says about its settings.
type Created struct {
	ID       string
	Warnings []string
}

// State is that of a container's first process, or of a command.
type State struct {
	Running  bool
	Pid      int
	ExitCode int
}

// Layout says where a container's files come from.
type Layout struct {
	Image  string // its ID
	Mounts []struct{ Source, Destination string }
}

// Stats is what a container's cgroup has counted.
type Stats struct {
	CPU struct {
		Usage struct {
			Nanoseconds uint64 `json:"total_usage"`
		} `json:"cpu_usage"`
	} `json:"cpu_stats"`
	Memory struct {
		Bytes   uint64            `json:"usage"`
		Details map[string]uint64 `json:"stats"`
	} `json:"memory_stats"`
}

// CreateContainer creates a container without starting it. Its image is not pulled.
func (c *Client) CreateContainer(ctx context.Context, name string, container Container) (Created, error) {
	return ask[Created](ctx, c, post("/containers/create", url.Values{"name": {name}}, container))
}

// StartContainer returns once the container's first process exists.
func (c *Client) StartContainer(ctx context.Context, id string) error {
	return c.do(ctx, request{method: http.MethodPost, path: "/containers/" + id + "/start"})
}

// ContainerState takes an ID or a name.
func (c *Client) ContainerState(ctx context.Context, id string) (State, error) {
	container, err := ask[struct{ State State }](ctx, c, get("/containers/"+id+"/json", nil))
	return container.State, err
}

// ContainerLayout takes an ID or a name.
func (c *Client) ContainerLayout(ctx context.Context, id string) (Layout, error) {
	return ask[Layout](ctx, c, get("/containers/"+id+"/json", nil))
}

// ContainerStats takes one reading, without waiting for a second to compare it with.
func (c *Client) ContainerStats(ctx context.Context, id string) (Stats, error) {
	return ask[Stats](ctx, c, get("/containers/"+id+"/stats", url.Values{"stream": {"0"}, "one-shot": {"1"}}))
}

// ContainerLog returns the last lines of both of a container's outputs.
func (c *Client) ContainerLog(ctx context.Context, id string, lines int) ([]byte, error) {
	return c.log(ctx, "/containers/"+id+"/logs", lines)
}

// log returns what it has read even after an error.
func (c *Client) log(ctx context.Context, path string, lines int) ([]byte, error) {
	answer, err := c.send(ctx, get(path, url.Values{"stdout": {"1"}, "stderr": {"1"}, "tail": {strconv.Itoa(lines)}}))
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	var output bytes.Buffer
	_, err = stdcopy.StdCopy(&output, &output, answer.Body)
	return output.Bytes(), err
}

// Containers returns the IDs of those with a label, written as key=value, whether or not they run.
func (c *Client) Containers(ctx context.Context, label string) ([]string, error) {
	query := labelled(label)
	query.Set("all", "1")
	return c.list(ctx, get("/containers/json", query))
}

// RemoveContainer kills a container, and removes it with its unnamed volumes.
func (c *Client) RemoveContainer(ctx context.Context, id string) error {
	return c.do(ctx, request{method: http.MethodDelete, path: "/containers/" + id, query: url.Values{"force": {"1"}, "v": {"1"}}})
}

// Exec starts a command in a container. It returns when the command's outputs
// close or ctx ends, with their first bytes and the ID that ExecState takes.
func (c *Client) Exec(ctx context.Context, container string, args, env []string, maxOutput int64) (id string, output []byte, err error) {
	type command struct {
		Cmd, Env                   []string
		AttachStdout, AttachStderr bool
	}
	created, err := ask[identified](ctx, c, post("/containers/"+container+"/exec", nil, command{args, env, true, true}))
	if err != nil {
		return "", nil, err
	}
	stream, err := c.upgrade(ctx, post("/exec/"+created.ID+"/start", nil, struct{ Detach, Tty bool }{}))
	if err != nil {
		return "", nil, err
	}
	var both bytes.Buffer
	copyOutputs(ctx, &both, stream, maxOutput)
	return created.ID, both.Bytes(), nil
}

// Attach subscribes to both outputs of a container, which may have yet to start.
// The caller must call copyTo, which returns when the container or ctx ends.
func (c *Client) Attach(ctx context.Context, id string) (copyTo func(io.Writer), err error) {
	query := url.Values{"stream": {"1"}, "stdout": {"1"}, "stderr": {"1"}}
	stream, err := c.upgrade(ctx, request{method: http.MethodPost, path: "/containers/" + id + "/attach", query: query, header: http.Header{}})
	if err != nil {
		return nil, err
	}
	return func(to io.Writer) { copyOutputs(ctx, to, stream, math.MaxInt64) }, nil
}

// upgrade makes a request whose connection then carries a process's outputs.
func (c *Client) upgrade(ctx context.Context, r request) (io.ReadCloser, error) {
	r.header.Set("Connection", "Upgrade")
	r.header.Set("Upgrade", "tcp")
	answer, err := c.send(ctx, r)
	if err != nil {
		return nil, err
	}
	return answer.Body, nil
}

// copyOutputs closes the stream. It drops errors, since only the process's state tells how that ended.
func copyOutputs(ctx context.Context, to io.Writer, stream io.ReadCloser, limit int64) {
	defer stream.Close()
	// An upgraded connection no longer follows its request's context.
	defer context.AfterFunc(ctx, func() { stream.Close() })()
	_, _ = stdcopy.StdCopy(to, to, io.LimitReader(stream, limit))
}

// ExecState returns the state of a command that Exec started.
func (c *Client) ExecState(ctx context.Context, id string) (State, error) {
	return ask[State](ctx, c, get("/exec/"+id+"/json", nil))
}
