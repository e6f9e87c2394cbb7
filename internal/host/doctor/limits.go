//go:build linux

package doctor

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/host/container"
)

// demand is what decides how much of the host a run takes.
type demand struct {
	nodes, links                   int64
	docker, rootless, smallProgram bool
	daemon, ipv6, delayQueue       bool

	containers int64 // the nodes on Docker: all if docker is set, else those with an image
}

const mebibyte = 1 << 20

// What a node and a run take, rounded up from measurements.
const (
	nativeThreads, dockerThreads = 6, 20
	// For each node the orchestrator holds linkshaper's two sockets and the agent's connection.
	filesPerNode, hostFilesPerNode                   = 3, 20
	smallNodeBytes, largeNodeBytes, dockerExtraBytes = 3 * mebibyte, 4 * mebibyte, 6 * mebibyte

	runThreads, runFiles, runBytes = 64, 256, 128 * mebibyte
)

// A limit is one resource: how much the run needs, and how much there is.
type limit struct {
	name       string
	need, have int64
	unit       string
	short      Level // the level when there is too little
	fix        string
}

func (l limit) finding() Finding {
	have := fmt.Sprintf("%d%s", l.have, l.unit)
	if l.have == unlimited {
		have = "no limit"
	}
	f := Finding{Check: l.name, Level: OK, Detail: fmt.Sprintf("needs %d%s, has %s", l.need, l.unit, have)}
	if l.have < l.need {
		f.Level, f.Fix = l.short, l.fix
	}
	return f
}

// powerOfTwoAbove is the value to suggest for a limit, with room to spare.
func powerOfTwoAbove(need int64) int64 { return 1 << bits.Len64(uint64(need)) }

func (h host) sysctlLimit(name string, need int64, short Level) limit {
	return limit{name: name, need: need, have: h.sysctl(name), short: short,
		fix: fmt.Sprintf("run `sudo sysctl -w %s=%d`", name, powerOfTwoAbove(need))}
}

func checkLimits(h host, run demand) Report {
	report := Report{h.memory(run).finding()}
	for _, l := range slices.Concat(h.fileLimits(run), h.taskLimits(run), h.namespaceLimits(run), h.networkLimits(run)) {
		report = append(report, l.finding())
	}
	return report
}

func (h host) memory(run demand) limit {
	perNode := int64(largeNodeBytes)
	if run.smallProgram {
		perNode = smallNodeBytes
	}
	free := h.field("/proc/meminfo", "MemAvailable:", unlimited>>10) << 10
	fix := "free some memory, run fewer satellites, or use `testbed simulate`"
	if run.docker {
		fix = "pass --runtime native, " + fix
	} else if allowed := h.cgroupMemory(); allowed < free {
		free, fix = allowed, "raise the memory limit of this container or service, or run fewer satellites"
	}
	return limit{"memory", (runBytes + run.nodes*perNode + run.containers*dockerExtraBytes) / mebibyte, free / mebibyte, " MiB", Problem, fix}
}

func (h host) fileLimits(run demand) []limit {
	files := runFiles + run.nodes*filesPerNode
	limits := []limit{
		{name: "open files", need: files, have: h.own.openFiles, short: Problem, fix: raiseInShell(run, "nofile", files)},
		h.sysctlLimit("fs.file-max", firstNumber(h.text("/proc/sys/fs/file-nr"), 0)+runFiles+run.nodes*hostFilesPerNode, Problem),
	}
	if run.containers > 0 {
		// runc gives each container a keyring.
		limits = append(limits, h.sysctlLimit("kernel.keys.root_maxkeys", run.containers+100, Problem))
		// On cgroup v2 each container's shim watches for out-of-memory kills, and carries on if it cannot.
		if h.text("/sys/fs/cgroup/cgroup.controllers") != "" {
			limits = append(limits, h.sysctlLimit("fs.inotify.max_user_instances", run.containers+32, Warning))
		}
	}
	return limits
}

// raiseInShell says how to raise a per-process limit. A plain ulimit would not do, since sudo resets it.
func raiseInShell(run demand, resource string, need int64) string {
	if run.rootless {
		return fmt.Sprintf("run `sudo prlimit --pid $$ --%s=%d` in this shell", resource, powerOfTwoAbove(need))
	}
	return fmt.Sprintf("start it as `sudo prlimit --%s=%d testbed up ...`", resource, powerOfTwoAbove(need))
}

func (h host) taskLimits(run demand) []limit {
	threads := runThreads + (run.nodes-run.containers)*nativeThreads + run.containers*dockerThreads
	limits := []limit{
		h.sysctlLimit("kernel.pid_max", h.tasks()+threads, Problem),
		h.sysctlLimit("kernel.threads-max", h.tasks()+threads, Problem),
	}
	if !run.docker {
		limits = append(limits, limit{name: "threads in this cgroup", need: threads, have: h.cgroupTasks(), short: Problem,
			fix: "start it as `sudo systemd-run --scope -p TasksMax=infinity testbed up ...`, or raise the container's --pids-limit"})
	}
	if run.rootless {
		limits = append(limits, limit{name: "threads of this user", need: threads, have: h.own.processes, short: Problem, fix: raiseInShell(run, "nproc", threads)})
	}
	return limits
}

func (h host) namespaceLimits(run demand) []limit {
	// The mount template and the probes take a few more.
	const spare = 16
	var limits []limit
	for _, kind := range container.NamespaceKinds {
		l := h.sysctlLimit("user.max_"+kind+"_namespaces", run.nodes+spare, Problem)
		l.have = min(l.have, firstNumber(h.own.namespaces[kind], unlimited))
		limits = append(limits, l)
	}
	return limits
}

func (h host) networkLimits(run demand) []limit {
	var limits []limit
	// All namespaces share one neighbour table. The emulator's own entries are
	// permanent and do not count, but each interface that sends multicast takes
	// up to two that do.
	neighbours := 4*run.links + 128
	if run.daemon {
		limits = append(limits, h.sysctlLimit("net.ipv4.neigh.default.gc_thresh3", neighbours, Problem))
	}
	if run.ipv6 {
		short := Warning
		if run.daemon {
			short = Problem
		}
		limits = append(limits, h.sysctlLimit("net.ipv6.neigh.default.gc_thresh3", neighbours, short))
	}
	// Only root can give the delay queue a larger buffer than this, and a full one drops packets.
	if run.rootless && run.delayQueue {
		limits = append(limits, h.sysctlLimit("net.core.rmem_max", 4*mebibyte, Warning))
	}
	return limits
}
