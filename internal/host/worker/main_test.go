//go:build linux

package worker

import (
	"context"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/agent"
	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// The test binary is also the program in the nodes.
func TestMain(m *testing.M) {
	if code, ok := entry.Run(agent.Main); ok {
		os.Exit(code)
	}
	os.Exit(m.Run())
}

// tiny flies high enough for twelve satellites to form a grid.
const tiny = `
start: 2023-12-22T04:00:00Z
duration: 10h
constellation:
  shells: [{pattern: delta, planes: 3, per_plane: 4, altitude: 4500km, inclination: 55, phasing: 1}]
ground_stations:
  min_elevation: 5
  antennas: 1
  handover: nearest
  sites: [{name: kourou, lat: 5, lon: -53}, {name: a-name-too-long-for-an-interface, lat: 50, lon: 100}]
links: {isl: {through_earth: true}}
`

func parse(t testing.TB, yaml string, sets ...string) *scenario.Scenario {
	t.Helper()
	s, err := scenario.Parse("test.yaml", []byte(yaml), sets)
	if err != nil {
		t.Fatal(err)
	}
	// A tenth of the true delays keeps the many echoes of these tests short.
	s.PropagationKmPerS *= 10
	return s
}

// bringUp returns a verified host, which is closed when the test ends.
func bringUp(t *testing.T, s *scenario.Scenario) *local {
	t.Helper()
	testenv.Root(t)
	t.Setenv(statedir.RootVariable, t.TempDir())
	dir, err := statedir.Create(t.Context(), "test")
	must(t, err)
	l := Local(dir).(*local)
	t.Cleanup(func() {
		must(t, l.Close(nil))
		must(t, dir.Close())
	})
	_, err = l.Prepare(t.Context(), Plan{Scenario: s, Runtime: "native"}, nil)
	must(t, err)
	must(t, l.Verify(t.Context()))
	return l
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (l *local) id(t *testing.T, name string) topology.NodeID {
	t.Helper()
	id, err := l.constellation.Lookup(name)
	must(t, err)
	return id
}

// news is the sum of a run's reports.
type news struct {
	Report
	slots     []record.Slot
	Tasks     []record.TaskEvent
	Batteries []record.Battery
	Probes    []record.Probe
}

// running is a run under way.
type running struct {
	cancel context.CancelFunc
	done   chan error

	mu   sync.Mutex
	news news
}

func start(t *testing.T, l *local, epoch time.Time) *running {
	ctx, cancel := context.WithCancel(t.Context())
	r := &running{cancel: cancel, done: make(chan error, 1)}
	go func() { r.done <- l.Run(ctx, epoch, r.take) }()
	return r
}

func (r *running) take(report Report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	n := &r.news
	for _, sample := range report.Samples {
		switch sample := sample.(type) {
		case record.Slot:
			n.slots = append(n.slots, sample)
		case record.TaskEvent:
			n.Tasks = append(n.Tasks, sample)
		case record.Battery:
			n.Batteries = append(n.Batteries, sample)
		case record.Probe:
			n.Probes = append(n.Probes, sample)
		}
	}
	if report.Health != nil {
		n.Health = report.Health
	}
	n.Flaws, n.Lost = slices.Concat(n.Flaws, report.Flaws), slices.Concat(n.Lost, report.Lost)
}

func (r *running) sofar() news {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.news
}

func (r *running) wait(t *testing.T) news {
	t.Helper()
	must(t, <-r.done)
	return r.sofar()
}

func (r *running) stop(t *testing.T) news {
	t.Helper()
	r.cancel()
	return r.wait(t)
}
