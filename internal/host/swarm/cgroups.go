//go:build linux

package swarm

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// cgroupRoot is where a container sees its own cgroup, or with cgroup v1 a folder with one for each controller.
const cgroupRoot = "/sys/fs/cgroup"

// makeWritable remounts what Docker shows read-only. The change stays in the container.
func makeWritable(path string) error {
	return unix.Mount("", path, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC, "")
}

// ownCgroups lets the worker give nodes cgroups below that of its container, with which the engine removes them.
func ownCgroups() error {
	if _, err := os.Stat(filepath.Join(cgroupRoot, "cgroup.controllers")); err != nil {
		for _, controller := range []string{"cpu", "memory"} {
			// A controller that the host lacks is reported for the nodes that need it.
			if err := makeWritable(filepath.Join(cgroupRoot, controller)); err != nil && !errors.Is(err, unix.ENOENT) {
				return fmt.Errorf("make the container's %s cgroup writable: %w", controller, err)
			}
		}
		return nil
	}
	if own, _ := os.ReadFile("/proc/self/cgroup"); !slices.Contains(strings.Fields(string(own)), "0::/") {
		return errors.New("the worker's container has no cgroup namespace of its own; set the engine's default-cgroupns-mode to private")
	}
	if err := makeWritable(cgroupRoot); err != nil {
		return fmt.Errorf("make the container's cgroup writable: %w", err)
	}
	return handOnControllers(cgroupRoot, "cpu", "memory")
}

// handOnControllers enables those of the controllers that a v2 cgroup has for its
// children. Such a cgroup may hold no process, so its own move into a child first.
func handOnControllers(cgroup string, wanted ...string) error {
	available, err := os.ReadFile(filepath.Join(cgroup, "cgroup.controllers"))
	if err != nil {
		return err
	}
	processes, err := os.ReadFile(filepath.Join(cgroup, "cgroup.procs"))
	if err != nil {
		return err
	}
	leaf := filepath.Join(cgroup, "worker")
	if err := os.Mkdir(leaf, 0o755); err != nil {
		return err
	}
	for pid := range strings.FieldsSeq(string(processes)) {
		if err := os.WriteFile(filepath.Join(leaf, "cgroup.procs"), []byte(pid), 0o644); err != nil && !errors.Is(err, unix.ESRCH) {
			return err
		}
	}
	for controller := range strings.FieldsSeq(string(available)) {
		if slices.Contains(wanted, controller) {
			if err := os.WriteFile(filepath.Join(cgroup, "cgroup.subtree_control"), []byte("+"+controller), 0o644); err != nil {
				return err
			}
		}
	}
	return nil
}
