//go:build linux

package statedir

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"
)

// cleanupTimeout bounds the wait for the kernel to remove processes and cgroups, and for Docker to make progress.
const cleanupTimeout = 2 * time.Minute

// Sweep removes all that a dead run made, and then its folder. It needs no
// scenario, touches nothing else, and can be repeated after a failure.
func Sweep(ctx context.Context, d *Dir) error {
	if d.Alive() {
		return fmt.Errorf("clean up run %q: %w", d.Name, ErrAlive)
	}
	return d.sweep(ctx)
}

func (d *Dir) sweep(ctx context.Context) error {
	lock, err := os.OpenFile(d.Path(lockFile), os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return d.remove()
	}
	if err != nil {
		return err
	}
	defer lock.Close()
	err = poll(ctx, func() (bool, error) {
		err := lockByte(lock, sweepByte)
		if errors.Is(err, unix.EAGAIN) {
			return false, nil
		}
		return true, err
	})
	// Another sweep may have finished meanwhile, and a new run taken the name.
	if err == nil && d.ID != "" && d.readInfo().ID == d.ID {
		err = errors.Join(d.RemoveNodes(ctx, nil), d.RemoveServices(ctx))
	}
	if err != nil {
		return fmt.Errorf("clean up run %q: %w; once that is mended, run `testbed down --name %q`", d.Name, err, d.Name)
	}
	return d.remove()
}

func (d *Dir) remove() error {
	unlock, err := lockRoot(filepath.Dir(d.path))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer unlock()
	entries, err := os.ReadDir(d.path)
	if id := d.readInfo().ID; errors.Is(err, fs.ErrNotExist) || id != "" && id != d.ID {
		return nil
	}
	for _, entry := range entries {
		if entry.Name() != lockFile {
			err = errors.Join(err, os.RemoveAll(d.Path(entry.Name())))
		}
	}
	if err != nil {
		return err
	}
	return os.RemoveAll(d.path)
}

// Mark returns the command-line argument by which a sweep knows the first process of each of the run's nodes.
func (d *Dir) Mark() string { return "--testbed-run=" + d.ID }

// RemoveNodes removes the run's containers, processes and cgroups. Links and
// routes go with the namespaces. It calls progress, if not nil, for containers.
func (d *Dir) RemoveNodes(ctx context.Context, progress func(done, total int)) error {
	m, err := d.readJournal()
	if err != nil {
		return err
	}
	if m.engine != "" {
		err = d.removeContainers(ctx, m, progress)
	}
	// This also stops the nodes of an engine that no longer answers.
	ctx, cancel := context.WithTimeout(ctx, cleanupTimeout)
	defer cancel()
	if stuck := poll(ctx, d.killNodes); stuck != nil {
		err = errors.Join(err, fmt.Errorf("end the nodes' processes: %w", stuck))
	}
	for _, path := range m.cgroups {
		err = errors.Join(err, removeCgroup(ctx, path))
	}
	return err
}

// killNodes signals each process that carries the run's mark, which ends the
// rest of its PID namespace too. It reports whether there was none.
func (d *Dir) killNodes() (bool, error) {
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return false, err
	}
	none := true
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || !d.isNode(pid) {
			continue
		}
		none = false
		// The handle is a pidfd, which keeps to one process, so checking again rules out a reused PID.
		process, err := os.FindProcess(pid)
		if err != nil {
			return false, err
		}
		if d.isNode(pid) {
			err = process.Kill()
		}
		_ = process.Release()
		if err != nil && !errors.Is(err, os.ErrProcessDone) {
			return false, fmt.Errorf("process %d: %w", pid, err)
		}
	}
	return none, nil
}

func (d *Dir) isNode(pid int) bool {
	args, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
	if err != nil || !bytes.Contains(args, []byte("\x00"+d.Mark()+"\x00")) {
		return false
	}
	// Someone's grep may carry the mark too, but is not PID 1 of a namespace.
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, ids, _ := bytes.Cut(status, []byte("\nNSpid:"))
	ids, _, _ = bytes.Cut(ids, []byte("\n"))
	return err == nil && bytes.HasSuffix(ids, []byte("\t1"))
}

func removeCgroup(ctx context.Context, path string) error {
	err := poll(ctx, func() (bool, error) {
		err := unix.Rmdir(path)
		if errors.Is(err, unix.EBUSY) { // its processes are still dying
			return false, nil
		}
		return true, err
	})
	if err != nil && !errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("remove the cgroup %s: %w", path, err)
	}
	return nil
}
