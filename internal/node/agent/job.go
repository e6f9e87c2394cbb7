//go:build linux

package agent

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/phoenix-testbed/testbed/internal/node/payload"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// job is a task, or its result, in a node's hands. One goroutine has it at a
// time, and whichever has it last releases it.
type job struct {
	wire.Offer
	life context.Context // of the node, when it took the job
	file *os.File        // the bytes, if Offer.File

	placements int
	output     *os.File // of its command
}

func (j *job) release() {
	for _, file := range []*os.File{j.file, j.output} {
		if file != nil {
			file.Close()
		}
	}
}

// seed gives each payload and result a pattern of its own.
func (j *job) seed() uint64 {
	if j.Result {
		return ^j.Task.ID
	}
	return j.Task.ID
}

// attach makes a file the job's bytes.
func (j *job) attach(file *os.File) (err error) {
	j.file, j.File = file, true
	j.Sum, err = payload.SumFile(file, j.SizeBytes)
	return err
}

func (j *job) open(path string) error {
	// Without O_NONBLOCK, opening a FIFO would wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil && (!info.Mode().IsRegular() || info.Size() != j.SizeBytes) {
		err = fmt.Errorf("%s is not a regular file of %d bytes", path, j.SizeBytes)
	}
	if err != nil {
		file.Close()
		return err
	}
	return j.attach(file)
}

func (a *agent) tempDir() string { return cmp.Or(a.options.TempDir, os.TempDir()) }

// spool returns a file without a name, which goes when it is closed.
func (a *agent) spool() (*os.File, error) {
	file, err := os.CreateTemp(a.tempDir(), "testbed-spool-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

func rewind(file *os.File) error {
	_, err := file.Seek(0, io.SeekStart)
	return err
}

// report tells the hub of a step. After a Stop, tasks stay as they stood.
func (a *agent) report(event record.TaskEvent) {
	if a.ctx.Err() == nil {
		event.Node = a.setup.Self.Name
		a.hub.Send(&wire.Samples{Samples: []record.Sample{event}})
	}
}

// giveUp reports a task as failed, and releases it.
func (a *agent) giveUp(j *job, cause error) {
	j.release()
	if j.life.Err() != nil {
		cause = a.errFailed()
	}
	a.report(record.TaskEvent{ID: j.Task.ID, Step: record.StepFailed, At: a.now(), Note: cause.Error()})
}

func (a *agent) errFailed() error { return fmt.Errorf("%s failed", a.setup.Self.Name) }
