//go:build linux

package container

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

// cpuPeriodMicros is the period over which a CPU limit is enforced, as in Docker.
const cpuPeriodMicros = 100_000

// cgroups holds, for each controller, the cgroup below which the native runtime can put a node with limits.
type cgroups struct{ cpu, memory cgroupParent }

type cgroupParent struct {
	path    string
	unified bool  // cgroup v2
	err     error // why there is none
}

func findCgroups() (cgroups, error) {
	mounts, err := readMounts("/proc/self/mountinfo")
	if err != nil {
		return cgroups{}, err
	}
	membership, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return cgroups{}, err
	}
	return locateCgroups(mounts, string(membership)), nil
}

// checkLimits reports why the native runtime could not enforce a node's limits.
func checkLimits(spec Spec) error {
	host, err := findCgroups()
	if err == nil {
		_, err = host.settings(spec)
	}
	return err
}

func locateCgroups(mounts []mountInfo, membership string) cgroups {
	own := map[string]string{} // by controller; "" is the unified hierarchy
	for line := range strings.Lines(membership) {
		if fields := strings.SplitN(strings.TrimSpace(line), ":", 3); len(fields) == 3 {
			for controller := range strings.SplitSeq(fields[1], ",") {
				own[controller] = fields[2]
			}
		}
	}
	// A process has one place in the unified hierarchy, so both limits share a parent if they can.
	if both := unifiedParent(mounts, own[""], "cpu", "memory"); both.err == nil {
		return cgroups{both, both}
	}
	locate := func(controller string) cgroupParent {
		for _, m := range mounts {
			if m.kind != "cgroup" || !slices.Contains(m.options, controller) {
				continue
			}
			parent := cgroupParent{path: m.folderOf(own[controller])}
			if err := unix.Access(parent.path, unix.W_OK); err != nil {
				parent.err = fmt.Errorf("the cgroup %s cannot be written (%w); run with sudo, or drop the limit", parent.path, err)
			}
			return parent
		}
		return unifiedParent(mounts, own[""], controller)
	}
	found := cgroups{locate("cpu"), locate("memory")}
	if found.cpu.unified && found.memory.unified {
		found.cpu = cgroupParent{err: errNotDelegated("cpu")}
	}
	return found
}

func (m mountInfo) folderOf(cgroup string) string {
	if below, err := filepath.Rel(m.root, cgroup); err == nil && filepath.IsLocal(below) {
		return filepath.Join(m.path, below)
	}
	return m.path
}

// unifiedParent finds the nearest cgroup, from this process's own upwards,
// that can be written and enables the controllers for its children.
func unifiedParent(mounts []mountInfo, own string, controllers ...string) cgroupParent {
	for _, m := range mounts {
		if m.kind != "cgroup2" {
			continue
		}
		for path := m.folderOf(own); path != "/" && within(path, m.path); path = filepath.Dir(path) {
			text, _ := os.ReadFile(filepath.Join(path, "cgroup.subtree_control"))
			enabled := strings.Fields(string(text))
			lacking := slices.ContainsFunc(controllers, func(c string) bool { return !slices.Contains(enabled, c) })
			if !lacking && unix.Access(path, unix.W_OK) == nil {
				return cgroupParent{path: path, unified: true}
			}
		}
	}
	return cgroupParent{err: errNotDelegated(controllers[0])}
}

func errNotDelegated(controller string) error {
	fix := "enable it with `echo +cpu +memory | sudo tee /sys/fs/cgroup/cgroup.subtree_control`"
	if Rootless() {
		fix = "run under `systemd-run --user --scope -p Delegate=yes`, or with sudo"
	}
	return fmt.Errorf("no cgroup that this process can write has the %s controller; %s", controller, fix)
}

// A cgroupSetting is a file to write. Those for swap are optional: they exist only if the kernel accounts for swap.
type cgroupSetting struct {
	file, value string
	optional    bool
}

func (c cgroups) settings(spec Spec) (map[string][]cgroupSetting, error) {
	byParent := map[string][]cgroupSetting{}
	add := func(parent cgroupParent, settings ...cgroupSetting) {
		byParent[parent.path] = append(byParent[parent.path], settings...)
	}
	quota, period := strconv.Itoa(int(math.Round(spec.CPUs*cpuPeriodMicros))), strconv.Itoa(cpuPeriodMicros)
	switch {
	case spec.CPUs == 0:
	case c.cpu.err != nil:
		return nil, c.cpu.err
	case c.cpu.unified:
		add(c.cpu, cgroupSetting{file: "cpu.max", value: quota + " " + period})
	default:
		add(c.cpu, cgroupSetting{file: "cpu.cfs_period_us", value: period}, cgroupSetting{file: "cpu.cfs_quota_us", value: quota})
	}
	limit := strconv.FormatInt(int64(spec.Memory), 10)
	switch {
	case spec.Memory == 0:
	case c.memory.err != nil:
		return nil, c.memory.err
	case c.memory.unified:
		add(c.memory, cgroupSetting{file: "memory.max", value: limit}, cgroupSetting{"memory.swap.max", "0", true})
	default:
		add(c.memory, cgroupSetting{file: "memory.limit_in_bytes", value: limit}, cgroupSetting{"memory.memsw.limit_in_bytes", limit, true})
	}
	return byParent, nil
}

// create makes a node's cgroups, and notes them in dir, which later removes them.
func (c cgroups) create(dir *statedir.Dir, spec Spec) ([]string, error) {
	byParent, err := c.settings(spec)
	if err != nil {
		return nil, err
	}
	var paths []string
	for parent, settings := range byParent {
		path := filepath.Join(parent, "testbed-"+dir.ID+"-"+url.PathEscape(spec.Name))
		if err := dir.NoteCgroup(path); err != nil {
			return nil, err
		}
		if err := os.Mkdir(path, 0o755); err != nil {
			return nil, err
		}
		for _, setting := range settings {
			err := writeExisting(filepath.Join(path, setting.file), setting.value)
			if setting.optional && errors.Is(err, fs.ErrNotExist) {
				continue
			}
			if err != nil {
				return nil, err
			}
		}
		paths = append(paths, path)
	}
	return paths, nil
}

func joinCgroups(paths []string, pid int) error {
	for _, path := range paths {
		if err := writeExisting(filepath.Join(path, "cgroup.procs"), strconv.Itoa(pid)); err != nil {
			return fmt.Errorf("apply the CPU and memory limits: %w", err)
		}
	}
	return nil
}

func writeExisting(path, value string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(value)
	return errors.Join(err, file.Close())
}
