//go:build linux

package container

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// onOwnThread runs work on a thread that ends with it, so that work may change
// the thread's namespaces, root folder and privileges for good.
func onOwnThread(work func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		if unix.Gettid() == unix.Getpid() {
			// The main thread must not change: it never ends, and /proc/self describes it.
			// While this goroutine holds it, the next one gets another thread.
			defer runtime.UnlockOSThread()
			result <- onOwnThread(work)
			return
		}
		if err := unix.Unshare(unix.CLONE_FS); err != nil {
			result <- fmt.Errorf("unshare the root folder: %w", err)
			return
		}
		result <- work()
	}()
	return <-result
}

// confine limits every program that this thread starts to the capabilities in
// keep. The thread retains its own, and can go on making namespaces.
func confine(keep capabilities) error {
	for number := range 64 {
		if keep.has(number) {
			continue
		}
		// EINVAL is a capability that this kernel does not have.
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, uintptr(number), 0, 0, 0); err != nil && err != unix.EINVAL {
			return fmt.Errorf("drop capability %d: %w", number, err)
		}
	}
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return fmt.Errorf("read capabilities: %w", err)
	}
	sets[0].Inheritable, sets[1].Inheritable = 0, 0
	if err := unix.Capset(&header, &sets[0]); err != nil {
		return fmt.Errorf("drop inheritable capabilities: %w", err)
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return fmt.Errorf("set no_new_privs: %w", err)
	}
	return nil
}
