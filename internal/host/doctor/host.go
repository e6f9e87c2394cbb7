//go:build linux

package doctor

import (
	"io/fs"
	"math"
	"path"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/host/container"
)

// unlimited stands for a limit that is not set, or that this kernel does not have.
const unlimited = math.MaxInt64

// host is where limits are read from.
type host struct {
	files fs.FS // the root folder
	own   processLimits
}

type processLimits struct {
	openFiles, processes int64
	// namespaces holds, by kind, the host's limits that a user namespace hides.
	namespaces map[string]string
}

// ownLimits counts on the Go runtime, which has raised the soft limit on files to the hard one.
func ownLimits() processLimits {
	read := func(resource int) int64 {
		var limit unix.Rlimit
		if unix.Getrlimit(resource, &limit) != nil {
			return unlimited
		}
		return int64(min(limit.Cur, unlimited))
	}
	return processLimits{read(unix.RLIMIT_NOFILE), read(unix.RLIMIT_NPROC), container.OuterNamespaceLimits()}
}

func (h host) text(file string) string {
	text, _ := fs.ReadFile(h.files, strings.TrimPrefix(file, "/"))
	return string(text)
}

// firstNumber returns the number that text begins with, or otherwise.
func firstNumber(text string, otherwise int64) int64 {
	if words := strings.Fields(text); len(words) > 0 {
		if number, err := strconv.ParseInt(words[0], 10, 64); err == nil {
			return number
		}
	}
	return otherwise
}

func (h host) sysctl(name string) int64 {
	return firstNumber(h.text("/proc/sys/"+strings.ReplaceAll(name, ".", "/")), unlimited)
}

// tasks returns how many threads the host runs now.
func (h host) tasks() int64 {
	_, total, _ := strings.Cut(h.text("/proc/loadavg"), "/")
	return firstNumber(total, 0)
}

// field returns the number after a key in a file such as meminfo.
func (h host) field(file, key string, otherwise int64) int64 {
	_, rest, _ := strings.Cut("\n"+h.text(file), "\n"+key)
	return firstNumber(rest, otherwise)
}

// cgroups returns the folders of this process's cgroup and its ancestors for a
// controller, in that controller's own hierarchy or else the unified one.
func (h host) cgroups(controller string) []string {
	mount, own := "", ""
	for line := range strings.Lines(h.text("/proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) == 3 && (fields[1] == controller || fields[1] == "" && mount == "") {
			mount, own = path.Join("/sys/fs/cgroup", fields[1]), fields[2]
		}
	}
	var folders []string
	for ; path.IsAbs(own); own = path.Dir(own) {
		if folders = append(folders, path.Join(mount, own)); own == "/" {
			break
		}
	}
	return folders
}

// cgroupTasks returns how many more threads this process's cgroups allow.
func (h host) cgroupTasks() int64 {
	free := int64(unlimited)
	for _, folder := range h.cgroups("pids") {
		if limit := firstNumber(h.text(folder+"/pids.max"), unlimited); limit != unlimited {
			free = min(free, limit-firstNumber(h.text(folder+"/pids.current"), 0))
		}
	}
	return free
}

// cgroupMemory returns how many more bytes this process's cgroups allow. File
// cache does not count as used, since the kernel gives it back.
func (h host) cgroupMemory() int64 {
	free := int64(unlimited)
	for _, folder := range h.cgroups("memory") {
		limit := firstNumber(h.text(folder+"/memory.max")+h.text(folder+"/memory.limit_in_bytes"), unlimited)
		if limit != unlimited {
			stat := folder + "/memory.stat"
			free = min(free, limit-h.field(stat, "anon ", h.field(stat, "total_rss ", 0)))
		}
	}
	return free
}
