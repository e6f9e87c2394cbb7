//go:build linux

package swarm

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/host/doctor"
	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// WorkerCommand is the subcommand that the service runs. It must call Work.
const WorkerCommand = "swarm-worker"

const (
	ticketFile   = "testbed-run"
	ticketPath   = "/run/secrets/" + ticketFile
	nodeVariable = "TESTBED_SWARM_NODE"
)

// Work is the life of a worker in its service's container. It returns, with
// its nodes removed, when the manager hangs up or is lost, or ctx ends.
func Work(ctx context.Context) error {
	text, err := os.ReadFile(ticketPath)
	if err != nil {
		return fmt.Errorf("%w; workers are started by `testbed up --swarm`", err)
	}
	var t ticket
	if err := json.Unmarshal(text, &t); err != nil {
		return fmt.Errorf("%s: %w", ticketPath, err)
	}
	s := &server{hello: hello{NodeID: os.Getenv(nodeVariable)}, now: func() time.Duration { return steady(time.Now()) }}
	if s.hello.Build, err = buildHash(); err != nil {
		return err
	}
	if s.hello.Backend, err = probeKernel(); err == nil {
		s.hello.Images, err = findImages(ctx, t.Images)
	}
	if err != nil {
		s.hello.Problem = err.Error()
	}
	dir, err := statedir.Create(ctx, t.Run)
	if err != nil {
		return err
	}
	s.host = checkedHost{worker.Local(dir)}
	return errors.Join(s.join(ctx, t), dir.Close())
}

// join calls the manager and serves it. It closes the host before it returns.
func (s *server) join(ctx context.Context, t ticket) (err error) {
	defer func() { err = errors.Join(err, s.host.Close(nil)) }()
	toManager, err := t.toManager()
	if err != nil {
		return err
	}
	if s.workers, err = t.toWorkers(); err != nil {
		return err
	}
	conn, err := dialTLS(ctx, t.Manager, toManager)
	if err != nil {
		return fmt.Errorf("call the manager at %s: %w", t.Manager, err)
	}
	l, err := newLine(conn, workerTimeout)
	if err != nil {
		return err
	}
	defer l.Close()

	// The address that reaches the manager is the one that other hosts can reach.
	own := conn.LocalAddr().(*net.TCPAddr)
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: own.IP, Zone: own.Zone})
	if err != nil {
		return err
	}
	s.hello.Survey = listener.Addr().(*net.TCPAddr).AddrPort()

	ctx, cancel := context.WithCancel(ctx)
	var surveys sync.WaitGroup
	defer surveys.Wait()
	defer cancel()
	surveys.Go(func() { acceptTLS(ctx, listener, s.workers, func(conn *tls.Conn) { answerSurvey(ctx, conn) }) })
	serveLine(ctx, l, s.handler())
	return nil
}

// probeKernel returns the best delay back end.
func probeKernel() (string, error) {
	// The settings of the nodes' own namespaces are written through /proc/sys.
	if unix.Access("/proc/sys/net/ipv4/ip_forward", unix.W_OK) != nil {
		if err := makeWritable("/proc/sys"); err != nil {
			return "", fmt.Errorf("the worker's container may not mount: %w; where AppArmor confines containers, use Docker Engine 25 or later on every host", err)
		}
	}
	network, err := linkshaper.Open(linkshaper.Config{})
	if err != nil {
		return "", err
	}
	defer network.Close()
	return string(network.Backend()), nil
}

// buildHash identifies the running binary. Each host computes the model
// itself, so only the very same code is sure to agree.
func buildHash() (string, error) {
	binary, err := os.Open("/proc/self/exe")
	if err != nil {
		return "", err
	}
	defer binary.Close()
	hash := sha256.New()
	_, err = io.Copy(hash, binary)
	return fmt.Sprintf("%x", hash.Sum(nil)), err
}

// checkedHost makes the checks on each host that `up` makes on a single one.
type checkedHost struct{ worker.Host }

func (c checkedHost) Prepare(ctx context.Context, plan worker.Plan, progress func(worker.Progress)) (prepared worker.Prepared, err error) {
	if plan.Constellation, err = topology.New(plan.Scenario); err != nil {
		return prepared, err
	}
	var names []string
	for _, node := range plan.Constellation.Nodes {
		if plan.Owner[node.ID] == plan.Self {
			names = append(names, node.Name)
		}
	}
	// This host need not have the image, or the cores, that only another host's nodes ask for.
	own := *plan.Scenario
	own.Nodes = slices.DeleteFunc(slices.Clone(own.Nodes), func(group scenario.NodeGroup) bool { return !slices.ContainsFunc(names, group.Matches) })
	if slices.ContainsFunc(own.Nodes, func(group scenario.NodeGroup) bool { return group.CPUs != 0 || group.Memory != 0 }) {
		if err := ownCgroups(); err != nil {
			return prepared, fmt.Errorf("limit the nodes' CPU and memory: %w", err)
		}
	}
	share := doctor.Plan{Scenario: &own, Nodes: len(names), Runtime: plan.Runtime}
	for _, key := range plan.Constellation.LinksBetween(0, 0) {
		if plan.Owner[key.A] == plan.Self || plan.Owner[key.B] == plan.Self {
			share.Links++
		}
	}
	report, _ := doctor.Check(ctx, share)
	if err := report.Err(); err != nil {
		return prepared, err
	}
	prepared, err = c.Host.Prepare(ctx, plan, progress)
	prepared.Warnings = append(prepared.Warnings, report.Warnings()...)
	return prepared, err
}
