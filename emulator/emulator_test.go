//go:build linux

package emulator_test

import (
	"context"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/phoenix-testbed/testbed/emulator"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func TestMain(m *testing.M) {
	if code, wasNode := emulator.RunNode(); wasNode {
		os.Exit(code)
	}
	os.Exit(runWithExamples(m))
}

const ring = `
name: ring
duration: 1h
slot: 200ms
scheduler: local
constellation: {shells: [{pattern: delta, planes: 1, per_plane: 6, altitude: 2000km, inclination: 50}]}
workloads: [{name: w, region: world, interval: 1s, size: 10kB, compute: 100ms, deadline: 1m}]
`

func options(t *testing.T) emulator.Options {
	t.Helper()
	testenv.Root(t)
	t.Setenv(statedir.RootVariable, t.TempDir())
	file := filepath.Join(t.TempDir(), "ring.yaml")
	if err := os.WriteFile(file, []byte(ring), 0o644); err != nil {
		t.Fatal(err)
	}
	return emulator.Options{Scenario: file, Runtime: "native", Out: filepath.Join(t.TempDir(), "out"), Web: "127.0.0.1:0"}
}

func do[T any](t *testing.T, run *emulator.Run, name, args string) (answer T) {
	t.Helper()
	text, err := run.Do(context.Background(), name, []byte(args))
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	if err != nil {
		t.Errorf("%s %s: %v", name, args, err)
	}
	return answer
}

func assertNoRuns(t *testing.T) {
	t.Helper()
	if runs, err := statedir.List(); err != nil || len(runs) > 0 {
		t.Errorf("runs left: %v, %v", runs, err)
	}
}

// The race detector watches the coordinator, the worker and the link shaper here.
func TestActionsAtOnceAndAnOrderlyEnd(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	run, err := emulator.Start(ctx, options(t))
	if err != nil {
		t.Fatal(err)
	}
	web := do[action.StatusAnswer](t, run, "status", "").Web
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

	var users sync.WaitGroup
	for _, requests := range [][][2]string{
		{{"fail", `{"node": "sat-0-4"}`}, {"node", `{"node": "sat-0-4"}`}, {"recover", `{"all": true}`}},
		{{"shape", `{"from": "sat-0-0", "to": "sat-0-1", "rate": "50Mbps"}`}, {"routes", `{"node": "sat-0-0"}`}},
		{{"ping", `{"from": "sat-0-0", "to": "sat-0-2", "count": 2}`}, {"exec", `{"node": "sat-0-1", "command": ["true"]}`}},
		{{"inject", `{"from": "sat-0-0", "to": "sat-0-2", "size": "100kB", "compute": "0s", "wait": true}`}},
	} {
		users.Go(func() {
			for range 2 {
				for _, request := range requests {
					do[json.RawMessage](t, run, request[0], request[1])
				}
				response, err := client.Get(web + "metrics")
				if err != nil || response.StatusCode != http.StatusOK {
					t.Errorf("metrics: %v, %v", response, err)
					return
				}
				response.Body.Close()
			}
		})
	}
	users.Wait()

	// A task that outlasts the run is still accounted for, and its waiter gets its row.
	var unfinished record.Task
	users.Go(func() {
		unfinished = do[record.Task](t, run, "inject", `{"from": "sat-0-3", "to": "sat-0-3", "compute": "2h", "deadline": "3h", "wait": true}`)
	})
	testenv.Eventually(t, "the long task", func() bool {
		for _, task := range do[action.NodeAnswer](t, run, "node", `{"node": "sat-0-3"}`).Queue {
			if task.ID >= record.FirstInjectedID {
				return true
			}
		}
		return false
	})
	cancel()
	if err := run.Wait(); err != nil {
		t.Fatal(err)
	}
	users.Wait()
	if unfinished.Status != record.Pending {
		t.Errorf("the unfinished task: %+v", unfinished)
	}
	if _, err := run.Do(t.Context(), "routes", []byte(`{"node": "sat-0-0"}`)); err == nil {
		t.Error("an action worked after the end")
	}

	folder, err := results.Open(run.Results())
	if err != nil {
		t.Fatal(err)
	}
	injected := 0
	if err := folder.Tasks(func(task record.Task) {
		if task.Workload == "inject" {
			injected++
		}
	}); err != nil || injected != 3 || folder.Summary.State != results.Interrupted {
		t.Errorf("%d injected tasks, state %s, %v", injected, folder.Summary.State, err)
	}
	assertNoRuns(t)
}

func TestStoppingDuringBringUpLeavesNothing(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	given := options(t)
	given.Progress = func(string, int, int) { cancel() }
	if _, err := emulator.Start(ctx, given); err == nil || !strings.Contains(err.Error(), "stopped during bring-up") {
		t.Fatal(err)
	}
	if summary, err := results.ReadSummary(given.Out); err != nil || summary.Fidelity.OK || summary.State != results.Failed {
		t.Errorf("%+v, %v", summary, err)
	}
	assertNoRuns(t)
}
