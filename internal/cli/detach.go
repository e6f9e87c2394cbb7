//go:build linux

package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/emulator"
)

// `up --detach` runs its own command line again in a new session. That process
// holds none of the caller's streams, so a shell's $(...) returns. It sends its
// progress through a pipe until the network is ready.
const (
	detachedVariable = "TESTBED_DETACHED"
	progressFD       = 3
	logFile          = "run.log"
)

// update is one line on the pipe.
type update struct {
	Stage       string `json:",omitempty"`
	Done, Total int    `json:",omitempty"`
	Notice      string `json:",omitempty"`
	Results     string `json:",omitempty"` // the run is ready, and this is its folder
}

func isDetached() bool { return os.Getenv(detachedVariable) != "" }

func startDetached(command *cobra.Command) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	fd, err := unix.MemfdCreate("errors", unix.MFD_CLOEXEC)
	if err != nil {
		return fmt.Errorf("make a file in memory: %w", err)
	}
	childStderr := os.NewFile(uintptr(fd), "errors")
	defer childStderr.Close()
	updates, childEnd, err := os.Pipe()
	if err != nil {
		return err
	}
	defer updates.Close()

	child := exec.Command(self, os.Args[1:]...)
	child.Env = append(os.Environ(), detachedVariable+"=1")
	child.Stderr, child.ExtraFiles = childStderr, []*os.File{childEnd}
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	err = child.Start()
	childEnd.Close()
	if err != nil {
		return err
	}
	defer context.AfterFunc(command.Context(), func() { _ = child.Process.Signal(syscall.SIGTERM) })()

	if dir := showUpdates(updates, command.ErrOrStderr()); dir != "" {
		_, err := fmt.Fprintln(command.OutOrStdout(), dir)
		return err
	}
	err = child.Wait()
	_, _ = io.Copy(command.ErrOrStderr(), io.NewSectionReader(childStderr, 0, 1<<20))
	if code := child.ProcessState.ExitCode(); code > 0 {
		return &exitError{code: code}
	}
	return errors.Join(errors.New("the run ended before it was ready; `testbed down` cleans up"), err)
}

// showUpdates returns the results folder when the run is ready, or "" if it ends first.
func showUpdates(updates io.Reader, w io.Writer) string {
	screen := newDisplay(w)
	defer screen.close()
	for decoder := json.NewDecoder(updates); ; {
		var u update
		switch {
		case decoder.Decode(&u) != nil || u.Results != "":
			return u.Results
		case u.Notice != "":
			screen.notice(u.Notice)
		default:
			screen.progress(u.Stage, u.Done, u.Total)
		}
	}
}

// upDetached is `up` in the detached process.
func upDetached(command *cobra.Command, options emulator.Options) error {
	syscall.CloseOnExec(progressFD)
	os.Unsetenv(detachedVariable)
	pipe := os.NewFile(progressFD, "progress")
	var (
		mu    sync.Mutex
		ready bool
	)
	send := func(u update) {
		mu.Lock()
		defer mu.Unlock()
		if !ready {
			_ = json.NewEncoder(pipe).Encode(u) // the run goes on if the process that started it is gone
		} else if u.Notice != "" {
			fmt.Fprintln(os.Stderr, u.Notice)
		}
		ready = ready || u.Results != ""
	}
	options.Progress = func(stage string, done, total int) { send(update{Stage: stage, Done: done, Total: total}) }
	options.Notice = func(text string) { send(update{Notice: text}) }
	run, err := startRun(command.Context(), options)
	if err != nil {
		return usageIfBadInput(err)
	}
	if err := logTo(filepath.Join(run.Results(), logFile)); err != nil {
		options.Notice(fmt.Sprint("warning: ", err))
	}
	send(update{Results: run.Results()})
	pipe.Close()
	return errors.Join(run.Wait(), printSummary(os.Stderr, run.Results()))
}

// logTo makes a file this process's stderr, so that it gets a crash's trace too.
func logTo(path string) error {
	log, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer log.Close()
	return unix.Dup3(int(log.Fd()), syscall.Stderr, 0)
}
