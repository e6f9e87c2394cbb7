//go:build linux

package statedir

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/clock"
)

// Each byte of the lock file is a lock of its own. They are open file
// description locks: the kernel drops them when their holder dies, and one can
// be tested without being taken.
const (
	aliveByte = iota // held by the run's orchestrator
	sweepByte        // held while the run is swept
)

const pollInterval = 20 * time.Millisecond

func lockByte(file *os.File, offset int64) error {
	return unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: offset, Len: 1})
}

// lockRoot excludes other processes while a run's folder appears or goes.
func lockRoot(root string) (unlock func(), err error) {
	folder, err := os.Open(root)
	if err != nil {
		return nil, err
	}
	for err = unix.EINTR; errors.Is(err, unix.EINTR); {
		err = unix.Flock(int(folder.Fd()), unix.LOCK_EX)
	}
	if err != nil {
		folder.Close()
		return nil, &os.PathError{Op: "lock", Path: root, Err: err}
	}
	return func() { folder.Close() }, nil
}

// Alive reports whether the process that created the run still holds it.
func (d *Dir) Alive() bool {
	file, err := os.Open(d.Path(lockFile))
	if err != nil {
		return false
	}
	defer file.Close()
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: aliveByte, Len: 1}
	if err := unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &lock); err != nil {
		return true // in doubt, nothing is swept
	}
	return lock.Type != unix.F_UNLCK && d.readInfo().ID == d.ID
}

// Wait returns once the run is no longer alive.
func (d *Dir) Wait(ctx context.Context) error {
	return poll(ctx, func() (bool, error) { return !d.Alive(), nil })
}

func poll(ctx context.Context, done func() (bool, error)) error {
	for {
		if ok, err := done(); ok || err != nil {
			return err
		}
		if !clock.Sleep(ctx, pollInterval) {
			return context.Cause(ctx)
		}
	}
}
