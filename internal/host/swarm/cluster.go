//go:build linux

package swarm

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// startTime is how long Swarm may take to start the workers, a pull included.
const startTime = 5 * time.Minute

// Cluster is the workers of one run.
type Cluster struct {
	Hosts    []worker.Host
	Names    []string // by host
	Owner    []int    // the host of each node, by NodeID
	Warnings []string

	dir     *statedir.Dir
	remotes []*remote // by host; nil until its worker has called
}

// Start puts a worker on each eligible host of the Swarm that this host
// manages, divides the constellation among them and measures the network
// between them. After an error nothing is left.
func Start(ctx context.Context, dir *statedir.Dir, sc *scenario.Scenario, constellation *topology.Constellation, progress func(worker.Progress)) (*Cluster, error) {
	c := &Cluster{dir: dir}
	if err := c.start(ctx, sc, constellation, progress); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context, sc *scenario.Scenario, constellation *topology.Constellation, progress func(worker.Progress)) error {
	if err := supported(sc); err != nil {
		return err
	}
	engine, err := container.Connect(ctx)
	if err != nil {
		return err
	}
	defer engine.Close()
	service, warnings, err := findHosts(ctx, engine)
	if err != nil {
		return err
	}
	if err := c.gather(ctx, service, sc, worker.Stage(progress, "starting workers")); err != nil {
		return err
	}

	var weights []float64
	for i, r := range c.remotes {
		r.peers = c.remotes
		c.Hosts, c.Names = append(c.Hosts, r), append(c.Names, r.name)
		weights = append(weights, weight(service.nodes[i]))
	}
	c.Owner = place(constellation, weights)
	unlike, err := checkImages(c.remotes, constellation, c.Owner)
	if err != nil {
		return err
	}
	slow, err := surveyUnderlay(ctx, c.remotes, constellation, c.Owner, worker.Stage(progress, "measuring the underlay"))
	c.Warnings = slices.Concat(warnings, unlike, slow)
	return err
}

// supported refuses what a node cannot have inside a worker's container.
func supported(sc *scenario.Scenario) error {
	for i, group := range sc.Nodes {
		if group.Device != "" {
			return fmt.Errorf("nodes.%d.device does not work with --swarm; drop the device, or run on one host", i)
		}
	}
	return nil
}

// gather starts the service and waits until every worker has called. It listens no longer than that.
func (c *Cluster) gather(ctx context.Context, s *service, sc *scenario.Scenario, progress func(done, total int)) error {
	progress(0, len(s.nodes))
	build, err := buildHash()
	if err != nil {
		return err
	}
	config, t, err := issue()
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(s.addr, "0"))
	if err != nil {
		return fmt.Errorf("listen on the address that this manager advertises: %w", err)
	}
	t.Run, t.Manager, t.Images = c.dir.Name, listener.Addr().String(), imageNames(sc)

	ctx, cancel := context.WithCancel(ctx)
	var listening sync.WaitGroup
	defer listening.Wait()
	defer cancel()
	callers := make(chan *remote)
	listening.Go(func() { admit(ctx, listener, config, callers) })
	if err := s.create(ctx, c.dir, sc, t); err != nil {
		return err
	}

	c.remotes = make([]*remote, len(s.nodes))
	poll := time.NewTicker(500 * time.Millisecond)
	defer poll.Stop()
	deadline := time.After(startTime)
	for done := 0; done < len(s.nodes); {
		select {
		case r := <-callers:
			i := slices.IndexFunc(s.nodes, func(node dockerapi.Node) bool { return node.ID == r.hello.NodeID })
			if i < 0 || c.remotes[i] != nil {
				r.line.Close() // a host that became ready since the list was made
				continue
			}
			c.remotes[i], r.name = r, s.nodes[i].Description.Hostname
			if r.hello.Problem != "" {
				return fmt.Errorf("host %s: %s", r.name, r.hello.Problem)
			}
			if r.hello.Build != build {
				return fmt.Errorf("host %s runs another build of testbed; unset %s, or make it name the image from `testbed swarm-image`", r.name, imageVariable)
			}
			done++
			progress(done, len(s.nodes))
		case <-poll.C:
			if err := s.failures(ctx); err != nil {
				return err
			}
		case <-deadline:
			return fmt.Errorf("no worker called from %s within %s; each host must reach %s, and `docker node ls` must show it as ready",
				c.absent(s), startTime, t.Manager)
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

// admit passes on each worker that has this run's credentials, until ctx ends.
func admit(ctx context.Context, listener net.Listener, config *tls.Config, callers chan<- *remote) {
	acceptTLS(ctx, listener, config, func(conn *tls.Conn) {
		r, err := greet(ctx, conn)
		if err != nil {
			return
		}
		select {
		case callers <- r:
		case <-ctx.Done():
			r.line.Close()
		}
	})
}

func (c *Cluster) absent(s *service) string {
	var names []string
	for i, node := range s.nodes {
		if c.remotes[i] == nil {
			names = append(names, node.Description.Hostname)
		}
	}
	return strings.Join(names, ", ")
}

// Close hangs up on the workers, and removes their service and its secret.
func (c *Cluster) Close() error {
	for _, r := range c.remotes {
		if r != nil {
			r.line.Close()
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	return c.dir.RemoveServices(ctx)
}
