//go:build linux

package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

// resultsLink, in a run's state folder, leads to its results.
const resultsLink = "results"

// NoteResults records where a run's results go, for whoever cleans up after it.
func NoteResults(run *statedir.Dir, dir string) error { return os.Symlink(dir, run.Path(resultsLink)) }

// Connect returns a client of a run on this host.
func Connect(run *statedir.Dir) *Client {
	return NewClient(func(ctx context.Context) (net.Conn, error) { return run.Dial(ctx, Socket) })
}

// Down ends a run in any state, and returns the folder of its results, or "" if
// it had none yet. A living run cleans up by itself; a dead one is swept.
func Down(ctx context.Context, run *statedir.Dir) (resultsDir string, err error) {
	// A run that has only just begun, or is nearly gone, has no socket.
	for asked := false; ; time.Sleep(20 * time.Millisecond) {
		if dir, err := os.Readlink(run.Path(resultsLink)); err == nil {
			resultsDir = dir
		}
		if asked || !run.Alive() || ctx.Err() != nil {
			break
		}
		_, err := Connect(run).Do(ctx, "stop", &action.Stop{}, true)
		asked = err == nil
	}
	if err := run.Wait(ctx); err != nil {
		return resultsDir, fmt.Errorf("run %s is still there as process %d: %w", run.Name, run.PID, err)
	}
	if resultsDir != "" {
		err = results.Recover(resultsDir)
	}
	return resultsDir, errors.Join(err, statedir.Sweep(ctx, run))
}
