package dockerapi

import (
	"context"
	"io/fs"
	"net/http"
	"time"

	"github.com/docker/docker/api/types/mount"
)

// Node is a host of a Swarm.
type Node struct {
	ID   string
	Spec struct {
		Labels       map[string]string
		Availability string // "active" if it takes tasks
	}
	Description struct {
		Hostname  string
		Platform  struct{ OS, Architecture string }
		Resources struct{ NanoCPUs, MemoryBytes int64 }
	}
	Status struct{ State string } // "ready" if the manager hears from it
}

// Annotations name a service or a secret.
type Annotations struct {
	Name   string
	Labels map[string]string
}

// GlobalService runs one task on each host that meets its constraints.
type GlobalService struct {
	Annotations
	Task TaskSpec
}

// TaskSpec describes the tasks of a service.
type TaskSpec struct {
	ContainerSpec TaskContainer
	Networks      []Network
	RestartPolicy struct{ Condition string }
	Placement     struct{ Constraints []string }
}

// Network is one that a task joins.
type Network struct{ Target string }

// TaskContainer describes the container of a task.
type TaskContainer struct {
	Image           string
	Command, Env    []string
	Mounts          []mount.Mount
	Secrets         []SecretReference
	CapabilityAdd   []string
	StopGracePeriod time.Duration `json:",omitempty"`
	Privileges      struct {
		AppArmor struct{ Mode string } // since version 1.44 of the API
	} `json:",omitzero"`
}

// SecretReference shows a secret to a task, as a file in /run/secrets.
type SecretReference struct {
	SecretID, SecretName string
	File                 SecretFile
}

// SecretFile is the name, the owner and the mode of such a file.
type SecretFile struct {
	Name, UID, GID string
	Mode           fs.FileMode
}

// Task is a service's container on one host.
type Task struct {
	ID, NodeID string
	Status     struct{ State, Message, Err string }
}

// Nodes lists the hosts of the Swarm that the engine manages.
func (c *Client) Nodes(ctx context.Context) ([]Node, error) {
	return ask[[]Node](ctx, c, get("/nodes", nil))
}

// CreateService returns the new service's ID.
func (c *Client) CreateService(ctx context.Context, service GlobalService) (string, error) {
	created, err := ask[identified](ctx, c, post("/services/create", nil, struct {
		Annotations
		TaskTemplate TaskSpec
		Mode         struct{ Global struct{} }
	}{Annotations: service.Annotations, TaskTemplate: service.Task}))
	return created.ID, err
}

// Services returns the IDs of those with a label, written as key=value.
func (c *Client) Services(ctx context.Context, label string) ([]string, error) {
	return c.list(ctx, get("/services", labelled(label)))
}

// RemoveService returns before the service's tasks have ended.
func (c *Client) RemoveService(ctx context.Context, id string) error {
	return c.do(ctx, request{method: http.MethodDelete, path: "/services/" + id})
}

// Tasks lists the tasks of a service.
func (c *Client) Tasks(ctx context.Context, service string) ([]Task, error) {
	return ask[[]Task](ctx, c, get("/tasks", filter(map[string]string{"service": service})))
}

// TaskLog returns the last lines of both of a task's outputs.
func (c *Client) TaskLog(ctx context.Context, id string, lines int) ([]byte, error) {
	return c.log(ctx, "/tasks/"+id+"/logs", lines)
}

// CreateSecret returns the new secret's ID.
func (c *Client) CreateSecret(ctx context.Context, names Annotations, data []byte) (string, error) {
	created, err := ask[identified](ctx, c, post("/secrets/create", nil, struct {
		Annotations
		Data []byte
	}{names, data}))
	return created.ID, err
}

// Secrets returns the IDs of those with a label, written as key=value.
func (c *Client) Secrets(ctx context.Context, label string) ([]string, error) {
	return c.list(ctx, get("/secrets", labelled(label)))
}

// RemoveSecret is refused as a bad request while a service uses the secret.
func (c *Client) RemoveSecret(ctx context.Context, id string) error {
	return c.do(ctx, request{method: http.MethodDelete, path: "/secrets/" + id})
}
