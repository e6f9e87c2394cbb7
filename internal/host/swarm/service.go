//go:build linux

package swarm

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/docker/docker/api/types/mount"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

const (
	// imageVariable names an image to run in place of the built one, such as its copy in a registry.
	imageVariable = "TESTBED_SWARM_IMAGE"
	// A host with this label set to "off" gets no worker.
	hostLabel = "testbed"
	stateDir  = "/run/testbed"
	hostProc  = "/run/host-proc"
	// stopTime lets a worker remove many containers before Swarm kills it.
	stopTime = 2 * time.Minute
)

// service is the workers of one run, as Swarm sees them.
type service struct {
	engine *dockerapi.Client
	addr   string           // this manager's, in the Swarm
	nodes  []dockerapi.Node // those that get a worker: this one first, then by name
	arch   string
	id     string
}

// findHosts asks the manager which hosts can take a worker.
func findHosts(ctx context.Context, engine *dockerapi.Client) (s *service, warnings []string, err error) {
	info, err := engine.Info(ctx)
	if err != nil {
		return nil, nil, err
	}
	if !info.Swarm.ControlAvailable {
		return nil, nil, errors.New("this host is not a Swarm manager; run `docker swarm init` here, or run this on a manager")
	}
	nodes, err := engine.Nodes(ctx)
	if err != nil {
		return nil, nil, fmt.Errorf("list the Swarm's hosts: %w", err)
	}
	s = &service{engine: engine, addr: info.Swarm.NodeAddr, arch: info.Architecture}
	for _, node := range nodes {
		name, platform := node.Description.Hostname, node.Description.Platform
		switch {
		case strings.EqualFold(node.Spec.Labels[hostLabel], "off"), node.Spec.Availability != "active":
		case node.Status.State != "ready":
			warnings = append(warnings, fmt.Sprintf("host %s is left out: its state is %q", name, node.Status.State))
		case platform.OS != "linux" || platform.Architecture != s.arch:
			warnings = append(warnings, fmt.Sprintf("host %s is left out: it is %s/%s, and this binary is for linux/%s", name, platform.OS, platform.Architecture, s.arch))
		default:
			s.nodes = append(s.nodes, node)
		}
	}
	if len(s.nodes) == 0 {
		return nil, nil, fmt.Errorf("no host of the Swarm is ready, active and without the label %s=off; see `docker node ls`", hostLabel)
	}
	rank := func(node dockerapi.Node) string {
		if node.ID == info.Swarm.NodeID {
			return ""
		}
		return node.Description.Hostname + " " + node.ID
	}
	slices.SortFunc(s.nodes, func(a, b dockerapi.Node) int { return cmp.Compare(rank(a), rank(b)) })
	return s, warnings, nil
}

// weight is a host's size: its cores, unless it has less than a GiB for each.
func weight(node dockerapi.Node) float64 {
	resources := node.Description.Resources
	return max(min(float64(resources.NanoCPUs)/1e9, float64(resources.MemoryBytes)/(1<<30)), 0.1)
}

// image returns what the service runs. An ID keeps the engines from asking a registry.
func (s *service) image(ctx context.Context) (string, error) {
	if name := os.Getenv(imageVariable); name != "" {
		return name, nil
	}
	tag, err := container.Image(ctx, s.engine)
	if err != nil {
		return "", err
	}
	return s.engine.ImageID(ctx, tag)
}

// SaveImage writes the image of the running binary in the form that `docker load` reads.
func SaveImage(ctx context.Context, out io.Writer) error {
	engine, err := container.Connect(ctx)
	if err != nil {
		return err
	}
	defer engine.Close()
	tag, err := container.Image(ctx, engine)
	if err != nil {
		return err
	}
	if err := engine.SaveImage(ctx, tag, out); err != nil {
		return fmt.Errorf("save the image %s: %w", tag, err)
	}
	return nil
}

// create makes the secret and the service. The run's folder knows of them first, for `down`.
func (s *service) create(ctx context.Context, dir *statedir.Dir, sc *scenario.Scenario, t ticket) error {
	image, err := s.image(ctx)
	if err != nil {
		return err
	}
	data, err := json.Marshal(t)
	if err != nil {
		return err
	}
	if err := dir.NoteSwarm(s.engine.Host()); err != nil {
		return err
	}
	// A request that is given up may still be carried out, after the clean-up has looked.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	names := dockerapi.Annotations{Name: "testbed-" + dir.ID, Labels: dir.Labels()}
	secret, err := s.engine.CreateSecret(ctx, names, data)
	if err != nil {
		return fmt.Errorf("create the run's secret: %w", err)
	}
	task := dockerapi.TaskSpec{Networks: []dockerapi.Network{{Target: "host"}}}
	task.ContainerSpec = dockerapi.TaskContainer{
		Image:   image,
		Command: []string{entry.ProgramPath, WorkerCommand},
		Env:     []string{nodeVariable + "={{.Node.ID}}", statedir.RootVariable + "=" + stateDir + "/state"},
		Mounts:  mounts(sc),
		Secrets: []dockerapi.SecretReference{{
			SecretID: secret, SecretName: names.Name,
			File: dockerapi.SecretFile{Name: ticketFile, UID: "0", GID: "0", Mode: 0o400},
		}},
		// For namespaces and mounts, for links and routes, and to release delayed packets on time.
		CapabilityAdd: []string{"CAP_SYS_ADMIN", "CAP_NET_ADMIN", "CAP_SYS_NICE"},
	}
	if sc.HasImages() {
		// Swarm fills the name in, and gives a task's container the task's name.
		task.ContainerSpec.Env = append(task.ContainerSpec.Env, container.GuestVariable+"={{.Task.Name}}")
		task.ContainerSpec.StopGracePeriod = stopTime
	}
	if s.engine.Speaks("1.44") {
		// Docker's own AppArmor profile forbids every mount.
		task.ContainerSpec.Privileges.AppArmor.Mode = "disabled"
	}
	// A second worker would come back without the first one's nodes.
	task.RestartPolicy.Condition = "none"
	task.Placement.Constraints = []string{"node.labels." + hostLabel + "!=off", "node.platform.os==linux", "node.platform.arch==" + s.arch}
	if s.id, err = s.engine.CreateService(ctx, dockerapi.GlobalService{Annotations: names, Task: task}); err != nil {
		return fmt.Errorf("create the workers' service: %w", err)
	}
	return nil
}

// mounts shows a worker its host's programs, which it shows to its nodes in
// turn, and the paths that the scenario mounts. Only for nodes with an image
// does it get its host's engine.
func mounts(sc *scenario.Scenario) []mount.Mount {
	all := []mount.Mount{{Type: mount.TypeTmpfs, Target: stateDir}}
	if sc.HasImages() {
		all = []mount.Mount{
			// The engine can mount parts of a volume in nodes. One without a name goes with the worker's container.
			{Type: mount.TypeVolume, Target: stateDir},
			{Type: mount.TypeBind, Source: dockerapi.DefaultSocket, Target: dockerapi.DefaultSocket},
			{Type: mount.TypeBind, Source: "/proc", Target: hostProc, ReadOnly: true},
		}
	}
	bind := func(path string, readOnly bool) {
		if i := slices.IndexFunc(all, func(m mount.Mount) bool { return m.Target == path }); i >= 0 {
			all[i].ReadOnly = all[i].ReadOnly && readOnly
		} else {
			all = append(all, mount.Mount{Type: mount.TypeBind, Source: path, Target: path, ReadOnly: readOnly})
		}
	}
	for _, path := range []string{"/usr", "/bin", "/sbin", "/lib", "/lib64", "/etc/alternatives"} {
		if info, err := os.Lstat(path); err == nil && info.IsDir() {
			bind(path, true)
		}
	}
	for _, group := range sc.Nodes {
		for _, m := range group.Mounts {
			bind(m.Source, m.ReadOnly)
		}
	}
	return all
}

// failures explains each worker that Swarm could not start, once none is still
// on its way: one message then names every host that lacks the image.
func (s *service) failures(ctx context.Context) error {
	tasks, err := s.engine.Tasks(ctx, s.id)
	if err != nil {
		return fmt.Errorf("ask Swarm about the workers: %w", err)
	}
	var errs []error
	var loads []string
	for _, node := range s.nodes {
		i := slices.IndexFunc(tasks, func(task dockerapi.Task) bool { return task.NodeID == node.ID })
		if i < 0 {
			return nil
		}
		name, status := node.Description.Hostname, tasks[i].Status
		switch status.State {
		case "running":
		case "rejected", "failed", "complete", "shutdown", "orphaned":
			if strings.Contains(status.Err, "No such image") {
				loads = append(loads, fmt.Sprintf("\n  testbed swarm-image | ssh %s docker load", name))
			} else {
				errs = append(errs, fmt.Errorf("the worker on %s did not start: %s", name, cmp.Or(s.output(ctx, tasks[i]), status.Err, status.Message)))
			}
		default:
			return nil
		}
	}
	switch name := os.Getenv(imageVariable); {
	case len(loads) == 0:
	case name != "":
		errs = append(errs, fmt.Errorf("%d hosts could not get %s, which %s names; make it available to them, or unset the variable", len(loads), name, imageVariable))
	default:
		errs = append(errs, fmt.Errorf("not every host has the image of this binary; copy it, then start the run again:%s", strings.Join(loads, "")))
	}
	return errors.Join(errs...)
}

// output returns a worker's last words, if its engine still has them.
func (s *service) output(ctx context.Context, task dockerapi.Task) string {
	if task.Status.State == "rejected" {
		return ""
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	text, _ := s.engine.TaskLog(ctx, task.ID, 5)
	return strings.TrimSpace(string(text))
}
