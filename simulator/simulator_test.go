package simulator_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"sync"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/results"
	"github.com/phoenix-testbed/testbed/simulator"
)

func small(t *testing.T, set ...string) simulator.Options {
	return simulator.Options{Scenario: "small", Set: append([]string{"warmup=1m"}, set...), Out: filepath.Join(t.TempDir(), "out")}
}

func TestMistakesAreInvalidAndWriteNothing(t *testing.T) {
	for _, set := range []string{"durations=1m", "scheduler=nobody", "scheduler=external", "routing=none", "events=[{at: 1s, action: fail, node: sat-9-9}]"} {
		options := small(t, set)
		if folder, err := simulator.Run(t.Context(), options); folder != nil || !errors.Is(err, simulator.ErrInvalid) {
			t.Errorf("%s: %v", set, err)
		}
		if _, err := os.Stat(options.Out); err == nil {
			t.Errorf("%s left a folder", set)
		}
	}
	if _, err := simulator.Run(t.Context(), simulator.Options{}); !errors.Is(err, simulator.ErrInvalid) {
		t.Errorf("no scenario: %v", err)
	}
}

func TestResultsGoBelowRunsAndAreNeverOverwritten(t *testing.T) {
	t.Chdir(t.TempDir())
	options := small(t)
	options.Out = ""
	folder, err := simulator.Run(t.Context(), options)
	if err != nil || filepath.Dir(folder.Dir) != "runs" {
		t.Fatal(folder, err)
	}
	options.Out = folder.Dir
	if _, err := simulator.Run(t.Context(), options); !errors.Is(err, simulator.ErrInvalid) {
		t.Error(err)
	}
}

func TestProgressRisesToTheEnd(t *testing.T) {
	options, last := small(t), time.Duration(0)
	options.Progress = func(done, total time.Duration) {
		if done < last || total != 2*time.Minute {
			t.Errorf("%s of %s, after %s", done, total, last)
		}
		last = done
	}
	if _, err := simulator.Run(t.Context(), options); err != nil || last != 2*time.Minute {
		t.Error(last, err)
	}
}

func TestAnEndedContextKeepsTheResultsSoFar(t *testing.T) {
	for at, kept := range map[time.Duration]bool{10 * time.Second: false, 70 * time.Second: true} {
		ctx, cancel := context.WithCancel(t.Context())
		options := small(t)
		options.Progress = func(done, _ time.Duration) {
			if done >= at {
				cancel()
			}
		}
		folder, err := simulator.Run(ctx, options)
		cancel()
		if !errors.Is(err, context.Canceled) || errors.Is(err, simulator.ErrInvalid) || (folder != nil) != kept {
			t.Fatalf("ended at %s: %v, %v", at, folder, err)
		}
		if kept && (folder.Summary.State != results.RunInterrupted || folder.Summary.Covered >= time.Minute) {
			t.Errorf("%+v", folder.Summary)
		}
	}
}

func TestAStopEventIsNoError(t *testing.T) {
	folder, err := simulator.Run(t.Context(), small(t, "events=[{at: 20s, action: stop}]"))
	if err != nil || folder.Summary.Covered != 20*time.Second {
		t.Error(folder, err)
	}
}

func TestSimulationsAtOnceAgree(t *testing.T) {
	var summaries [2]results.Summary
	var all sync.WaitGroup
	for i := range summaries {
		all.Go(func() {
			folder, err := simulator.Run(t.Context(), small(t))
			if err != nil {
				t.Error(err)
				return
			}
			summaries[i] = folder.Summary
		})
	}
	all.Wait()
	if !reflect.DeepEqual(summaries[0], summaries[1]) {
		t.Errorf("%+v", summaries)
	}
}
