//go:build linux

package linkshaper

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// shareOut calls work for each index below count, on a few cores if there are many, and gathers the
// errors in order. Whoever is free takes the next, so a core that is busy elsewhere holds little up.
func shareOut(count int, work func(i int) []error) []error {
	// More workers would only queue for the kernel's lock on network configuration.
	const mostWorkers, leastEach = 3, 16
	errs := make([][]error, count)
	var next, started atomic.Int32
	take := func() {
		for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
			errs[i] = work(i)
		}
	}
	var helpers sync.WaitGroup
	if wanted := min(runtime.NumCPU(), runtime.GOMAXPROCS(0), mostWorkers, count/leastEach) - 1; wanted > 0 {
		// Where the kernel knows of no cache that cores share, as in many virtual machines, it
		// wakes a helper on this core and leaves it waiting for milliseconds. So let it run, and move.
		core := currentCore()
		for range wanted {
			helpers.Go(func() {
				leaveCore(core)
				started.Add(1)
				take()
			})
		}
		for began := time.Now(); int(started.Load()) < wanted && time.Since(began) < 500*time.Microsecond; {
			_, _ = unix.RawSyscallNoError(unix.SYS_SCHED_YIELD, 0, 0, 0)
		}
	}
	take()
	helpers.Wait()
	return slices.Concat(errs...)
}

func currentCore() int {
	var core uint32
	_, _, _ = unix.RawSyscall(unix.SYS_GETCPU, uintptr(unsafe.Pointer(&core)), 0, 0)
	return int(core)
}

// leaveCore moves the calling thread if it is on a core, and leaves it free to return. A refusal only costs time.
func leaveCore(core int) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var allowed unix.CPUSet
	if currentCore() != core || unix.SchedGetaffinity(0, &allowed) != nil {
		return
	}
	others := allowed
	if others.Clear(core); unix.SchedSetaffinity(0, &others) == nil {
		_ = unix.SchedSetaffinity(0, &allowed)
	}
}
