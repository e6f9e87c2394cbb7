//go:build linux

package agent

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/node/payload"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
)

const (
	resultsFolder  = "testbed-results"
	maxKeptResults = 100 // a node's temporary folder may be memory
)

// execute runs the command of a task that has the processor since start.
func (a *agent) execute(j *job, start time.Duration) {
	began := time.Now()
	output, err := a.runCommand(j)
	// Dilation does not slow a real program down, so its wall time is its
	// scenario time, and the processor stays taken for the rest.
	a.sleepUntil(j.life, start+time.Since(began))

	handedOver := false
	_ = a.withSatellite(func(sat *onboard.Satellite) { // it fails only once the run is over
		if j.life.Err() != nil {
			return // the node's failure has accounted for the task
		}
		a.held[j.Task.ID].output, handedOver = output, true
		sat.Finish(j.Task.ID)
		if err != nil {
			a.giveUp(j, fmt.Errorf("%s on %s: %w", j.Task.Command[0], a.setup.Self.Name, err))
		}
	})
	if !handedOver && output != nil {
		output.Close()
	}
}

// runCommand gives the command the payload on stdin, and returns its stdout.
func (a *agent) runCommand(j *job) (*os.File, error) {
	command := exec.CommandContext(j.life, j.Task.Command[0], j.Task.Command[1:]...)
	command.Env = append(os.Environ(), "TESTBED_NODE="+a.setup.Self.Name, "TESTBED_TASK="+strconv.FormatUint(j.Task.ID, 10))
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	command.WaitDelay = time.Second
	var stderr execio.Tail
	command.Stderr = &stderr

	if j.File {
		if err := rewind(j.file); err != nil {
			return nil, err
		}
		command.Stdin = j.file
	} else {
		stdin, done, err := feed(j)
		if err != nil {
			return nil, err
		}
		defer done()
		command.Stdin = stdin
	}
	output, err := a.spool()
	if err != nil {
		return nil, err
	}
	command.Stdout = output
	if err := command.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		output.Close()
		if said := stderr.String(); said != "" {
			return nil, fmt.Errorf("%w: %s", err, said)
		}
		return nil, err
	}
	return output, nil
}

// feed streams a generated payload through a pipe, so that it is never stored.
func feed(j *job) (stdin *os.File, done func(), err error) {
	pattern, err := payload.NewPattern(j.seed(), j.SizeBytes)
	if err != nil {
		return nil, nil, err
	}
	stdin, pipe, err := os.Pipe()
	if err != nil {
		pattern.Close()
		return nil, nil, err
	}
	var writer sync.WaitGroup
	writer.Go(func() {
		_ = pattern.Copy(pipe, j.SizeBytes) // a command need not read it all
		pipe.Close()
	})
	return stdin, func() {
		stdin.Close()
		pipe.Close()
		writer.Wait()
		pattern.Close()
	}, nil
}

// keptResults lists the results that a node keeps, oldest first.
type keptResults struct {
	mu    sync.Mutex
	paths []string
}

// keepResult saves a command's output at the task's source, for the user to fetch.
func (a *agent) keepResult(id uint64, output *os.File) {
	path := filepath.Join(a.tempDir(), resultsFolder, strconv.FormatUint(id, 10))
	if err := save(path, output); err != nil {
		fmt.Fprintf(os.Stderr, "agent of %s: keep the result of task %d: %v\n", a.setup.Self.Name, id, err)
		return
	}
	a.results.mu.Lock()
	defer a.results.mu.Unlock()
	if a.results.paths = append(a.results.paths, path); len(a.results.paths) > maxKeptResults {
		os.Remove(a.results.paths[0])
		a.results.paths = a.results.paths[1:]
	}
}

// save writes a file so that a reader sees all of it or nothing.
func save(path string, content *os.File) error {
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), rewind(content)); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".partial-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = io.Copy(file, content)
	if err := errors.Join(err, file.Chmod(0o644), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
