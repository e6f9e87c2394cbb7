//go:build linux

package emulator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/host/doctor"
	"github.com/phoenix-testbed/testbed/internal/host/swarm"
	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/run/api"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/sim/capacity"
	"github.com/phoenix-testbed/testbed/internal/sim/hostload"
	"github.com/phoenix-testbed/testbed/internal/sim/simulator"
)

// Options says what to run, and how. Only Scenario is needed.
type Options struct {
	Scenario string   // a file, or the name of a shipped scenario
	Set      []string // changes to it, as key=value
	Name     string   // of the run; the scenario's by default
	Runtime  string   // auto, docker or native
	Out      string   // the results folder; a new one below runs/ by default
	Web      string   // a loopback address on which to serve the map, or "" for none
	Swarm    bool     // spread the run over the hosts of this Docker Swarm

	// Progress hears how far each stage of bring-up and teardown has come, and
	// Notice what a user should know. Either may be nil, or be called concurrently.
	Progress func(stage string, done, total int)
	Notice   func(text string)
}

// headStart lets every host and agent learn the epoch before it comes.
const headStart = 100 * time.Millisecond

// Start brings a scenario up, and returns once packets have crossed its
// network and its clock runs. Ending ctx ends the run early. After an error
// nothing is left; otherwise the caller must call Wait.
func Start(ctx context.Context, options Options) (*Run, error) {
	began := time.Now()
	r, err := newRun(options)
	if err != nil {
		return nil, classified{err, ErrInvalid}
	}
	r.ctx, r.stop = context.WithCancel(ctx)
	if err := r.bringUp(); err != nil {
		if r.ctx.Err() != nil {
			err = errors.New("stopped during bring-up")
		}
		return nil, r.finish(0, err)
	}
	r.info.Setup = time.Since(began)
	r.results.SetRun(r.info)
	r.begin()
	return r, nil
}

func (r *Run) bringUp() error {
	if err := r.claim(); err != nil {
		return err
	}
	batteries, err := r.plan()
	if err != nil {
		return err
	}
	if err := r.findHosts(); err != nil {
		return err
	}
	if err := r.prepare(batteries); err != nil {
		return err
	}
	return r.eachHost(func(_ int, host worker.Host) error { return host.Verify(r.ctx) })
}

// claim checks the host, and takes the run's name, its listeners and its results folder.
func (r *Run) claim() (err error) {
	out, err := filepath.Abs(cmp.Or(r.options.Out, results.DefaultDir(r.name, time.Now())))
	if err != nil {
		return err
	}
	if err := results.CheckFree(out); err != nil {
		return err
	}
	if earlier, err := statedir.Find(r.name); err == nil && !earlier.Alive() {
		if _, err := api.Down(r.ctx, earlier); err != nil {
			return fmt.Errorf("clean up after the last run named %s: %w", r.name, err)
		}
	}
	if r.dir, err = statedir.Create(r.ctx, r.name); err != nil {
		return err
	}
	if err := r.checkHost(); err != nil {
		return err
	}
	if err := r.listen(); err != nil {
		return err
	}
	if err := api.NoteResults(r.dir, out); err != nil {
		return err
	}
	if r.results, err = results.Create(out, r.scenario, r.info); err != nil {
		return err
	}
	r.serveAPI()
	return nil
}

// checkHost settles the runtime. A Swarm's workers check their own hosts.
func (r *Run) checkHost() error {
	if r.options.Swarm {
		r.announceRuntime(container.Choice{})
		return nil
	}
	report, choice := doctor.Check(r.ctx, doctor.Plan{
		Scenario: r.scenario, Nodes: len(r.constellation.Nodes), Links: len(r.snapshot(0).Links), Runtime: r.options.Runtime, Dir: r.dir,
	})
	if err := report.Err(); err != nil {
		return err
	}
	r.options.Runtime = choice.Runtime
	r.announceRuntime(choice)
	r.warn(report.Warnings()...)
	return nil
}

// plan simulates what the emulation needs to know first: the batteries after
// the warm-up, and whether the constellation and the host can carry the load.
func (r *Run) plan() (batteries []float64, err error) {
	group, ctx := errgroup.WithContext(r.ctx)
	group.Go(func() (err error) {
		batteries, err = simulator.Warm(ctx, r.scenario)
		return err
	})
	group.Go(func() error {
		overloads, err := capacity.Check(ctx, r.scenario, r.scenario.Scheduler)
		r.warn(overloads...)
		if err != nil || r.options.Swarm {
			return err
		}
		estimate, err := hostload.Estimate(ctx, r.scenario, runtime.NumCPU())
		if err == nil && !estimate.Fits() {
			r.warn(estimate.Warning())
		}
		return err
	})
	err = group.Wait()
	return batteries, err
}

func (r *Run) findHosts() error {
	if !r.options.Swarm {
		r.hosts = []worker.Host{worker.Local(r.dir)}
		return nil
	}
	cluster, err := swarm.Start(r.ctx, r.dir, r.scenario, r.constellation, r.progress)
	if err != nil {
		return err
	}
	r.cluster, r.hosts, r.owner, r.info.Hosts = cluster, cluster.Hosts, cluster.Owner, cluster.Names
	r.warn(cluster.Warnings...)
	return nil
}

func (r *Run) prepare(batteries []float64) error {
	chosen := make([]worker.Prepared, len(r.hosts))
	group, ctx := errgroup.WithContext(r.ctx)
	for i, host := range r.hosts {
		group.Go(func() (err error) {
			plan := worker.Plan{
				Name: r.name, Scenario: r.scenario, Constellation: r.constellation, Runtime: r.options.Runtime,
				Batteries: batteries, Owner: r.owner, Self: i,
			}
			chosen[i], err = host.Prepare(ctx, plan, r.progressOf(i))
			for _, warning := range chosen[i].Warnings {
				r.notice(r.onHost(i, warning))
			}
			return r.hostError(i, err)
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	r.info.Runtime, r.info.DelayBackend, r.info.CongestionControl = chosen[0].Runtime, chosen[0].DelayBackend, chosen[0].CongestionControl
	return nil
}

func (r *Run) warn(warnings ...string) {
	for _, warning := range warnings {
		r.notice(fmt.Sprint("warning: ", warning))
	}
}
