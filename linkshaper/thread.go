//go:build linux

package linkshaper

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// onOwnThread runs f on a thread that it may alter, and waits for it. Unless f
// reports the thread as restored, the thread ends with it.
func onOwnThread(f func() (restored bool)) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			// The main thread must not change: it never ends, and /proc/self describes it.
			// While this goroutine holds it, the next one gets another thread.
			onOwnThread(f)
			runtime.UnlockOSThread()
		} else if f() {
			runtime.UnlockOSThread()
		}
	}()
	<-done
}

// inOtherNamespace runs f on a thread that enter has moved to another network namespace.
func inOtherNamespace(enter, f func() error) (err error) {
	onOwnThread(func() bool {
		var home int
		if home, err = openThreadNamespace(); err != nil {
			return true
		}
		defer unix.Close(home)
		if err = enter(); err != nil {
			return true
		}
		err = f()
		// From a user namespace there is no way back to the host's network.
		return unix.Setns(home, unix.CLONE_NEWNET) == nil
	})
	return err
}

func inNamespace(fd int, f func() error) error {
	return inOtherNamespace(func() error {
		return explain("enter the network namespace", "", unix.Setns(fd, unix.CLONE_NEWNET))
	}, f)
}

// newNamespace returns a descriptor of a new, empty network namespace.
func newNamespace() (fd int, err error) {
	err = inOtherNamespace(func() error {
		return explain("make a network namespace", "", unix.Unshare(unix.CLONE_NEWNET))
	}, func() (err error) {
		fd, err = openThreadNamespace()
		return err
	})
	return fd, err
}

func openThreadNamespace() (int, error) {
	fd, err := unix.Open("/proc/thread-self/ns/net", unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("open /proc/thread-self/ns/net: %w", err)
	}
	return fd, nil
}

// raisePriority makes the calling thread wake as promptly as the system allows, and
// returns the way to undo that. A refusal only costs precision, which Stats shows.
func raisePriority() (restore func() bool) {
	before, err := unix.SchedGetAttr(0, 0)
	if err != nil {
		return func() bool { return true }
	}
	const shortSliceNs = 100_000 // since Linux 6.12, a short slice pre-empts others on waking
	choices := []unix.SchedAttr{
		{Policy: unix.SCHED_FIFO, Priority: 1},
		{Policy: unix.SCHED_NORMAL, Nice: -20, Runtime: shortSliceNs},
		{Policy: unix.SCHED_NORMAL, Nice: before.Nice, Runtime: shortSliceNs},
	}
	if runtime.NumCPU() == 1 {
		// Go's runtime at times spins until another thread has run, which on one core a real-time thread would prevent.
		choices = choices[1:]
	}
	for _, choice := range choices {
		if unix.SchedSetAttr(0, &choice, 0) == nil {
			break
		}
	}
	return func() bool { return unix.SchedSetAttr(0, before, 0) == nil }
}
