//go:build linux

package container

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// The lowest limits under which an agent starts.
const (
	minCPUs   = 0.01
	minMemory = 16 * units.MB
)

// capabilities is a set, with a bit for each CAP_ number.
type capabilities uint64

var capabilityNames = map[int]string{
	unix.CAP_CHOWN: "CHOWN", unix.CAP_DAC_OVERRIDE: "DAC_OVERRIDE", unix.CAP_FOWNER: "FOWNER",
	unix.CAP_KILL: "KILL", unix.CAP_SETGID: "SETGID", unix.CAP_SETUID: "SETUID",
	unix.CAP_NET_BIND_SERVICE: "NET_BIND_SERVICE", unix.CAP_NET_ADMIN: "NET_ADMIN", unix.CAP_NET_RAW: "NET_RAW",
}

func (s Spec) capabilities() capabilities {
	set := capabilities(1<<unix.CAP_NET_RAW | 1<<unix.CAP_NET_BIND_SERVICE)
	if s.NetAdmin {
		set |= 1 << unix.CAP_NET_ADMIN
	}
	// Files in an image or a mount may belong to other users than root, and daemons there switch to such users.
	if s.Image != "" || len(s.Mounts) > 0 {
		set |= 1<<unix.CAP_CHOWN | 1<<unix.CAP_DAC_OVERRIDE | 1<<unix.CAP_FOWNER |
			1<<unix.CAP_KILL | 1<<unix.CAP_SETGID | 1<<unix.CAP_SETUID
	}
	return set
}

func (c capabilities) has(number int) bool { return c&(1<<number) != 0 }

func (s Spec) agentArgs(dir *statedir.Dir) []string {
	args := []string{entry.Word, entry.JobAgent, s.Name, dir.Mark()}
	if s.AgentRunsCommands {
		args = append(args, entry.FlagCommands)
	}
	return args
}

func (s Spec) environment() []string {
	return []string{entry.OneCore, "TESTBED_NODE=" + s.Name}
}

// mounts returns the last mount for each target, with a folder before those below it.
func (s Spec) mounts() []Mount {
	byTarget := map[string]Mount{}
	for _, mount := range s.Mounts {
		mount.Target = filepath.Clean(mount.Target)
		byTarget[mount.Target] = mount
	}
	return slices.SortedFunc(maps.Values(byTarget), func(a, b Mount) int { return strings.Compare(a.Target, b.Target) })
}

func (s Spec) hostname() string { return s.Name[:min(len(s.Name), 63)] }

// CheckOn reports why a runtime could not start the node, without starting it.
func (s Spec) CheckOn(ctx context.Context, runtime string) error {
	switch err := s.check(); {
	case err != nil:
		return err
	case s.Image != "":
		return checkImage(ctx, s.Image)
	case runtime != Docker && s.hasLimits():
		return checkLimits(s)
	}
	return nil
}

func (s Spec) hasLimits() bool { return s.CPUs != 0 || s.Memory != 0 }

// check refuses a node that neither runtime could give what it asks for.
func (s Spec) check() error {
	if s.CPUs != 0 && !(s.CPUs >= minCPUs && s.CPUs <= float64(runtime.NumCPU())) {
		return fmt.Errorf("cpus is %g; write a number from %g to this host's %d", s.CPUs, minCPUs, runtime.NumCPU())
	}
	if s.Memory != 0 && s.Memory < minMemory {
		return fmt.Errorf("memory is %d bytes, too little for the agent; write at least %dMB", s.Memory, minMemory/units.MB)
	}
	for _, mount := range s.Mounts {
		if !filepath.IsAbs(mount.Source) || !filepath.IsAbs(mount.Target) {
			return fmt.Errorf("the mount of %s on %s needs absolute paths", mount.Source, mount.Target)
		}
		if _, err := os.Stat(mount.Source); err != nil {
			return fmt.Errorf("the source of a mount is missing: %w; create it or correct the path", err)
		}
		for _, reserved := range []string{entry.Home, "/proc", "/sys", "/dev"} {
			if within(mount.Target, reserved) || within(reserved, mount.Target) {
				return fmt.Errorf("a mount on %s would hide the node's own %s; choose another target, such as /data", mount.Target, reserved)
			}
		}
	}
	return checkPrivate(s.Mounts)
}

// checkPrivate refuses mounts that show a socket through which a node could
// run commands on the host. That a mount is read-only does not stop a connect.
func checkPrivate(mounts []Mount) error {
	if len(mounts) == 0 {
		return nil
	}
	private := map[string]string{
		statedir.Root():                   "the runs' control sockets",
		"/run/testbed":                    "the runs' control sockets",
		dockerapi.DefaultSocket:           "Docker's socket",
		"/run/containerd/containerd.sock": "containerd's socket",
	}
	if socket, ok := dockerapi.Socket(dockerapi.Host()); ok {
		private[socket] = "Docker's socket"
	}
	for _, mount := range mounts {
		source := resolved(mount.Source)
		for path, what := range private {
			if path = resolved(path); within(path, source) || within(source, path) {
				return fmt.Errorf("showing %s in a node would give it %s (%s), and so the host; mount a narrower folder, or move the state with %s",
					mount.Source, what, path, statedir.RootVariable)
			}
		}
	}
	return nil
}

// resolved follows the links in as much of path as exists.
func resolved(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolved(parent), filepath.Base(path))
	}
	return path
}

func within(path, folder string) bool {
	below, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(below)
}
