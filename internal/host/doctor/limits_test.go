//go:build linux

package doctor

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// stockHost has a kernel's own defaults for 8 GiB of memory, on cgroup v2.
func stockHost(changes map[string]string) (host, fstest.MapFS) {
	files := fstest.MapFS{}
	for _, settings := range []map[string]string{{
		"proc/meminfo":                               "MemTotal: 8000000 kB\nMemAvailable: 7000000 kB\n",
		"proc/loadavg":                               "0.1 0.1 0.1 1/500 1234\n",
		"proc/self/cgroup":                           "0::/user.slice/session.scope\n",
		"sys/fs/cgroup/cgroup.controllers":           "cpu memory pids\n",
		"sys/fs/cgroup/user.slice/pids.max":          "max\n",
		"proc/sys/kernel/pid_max":                    "32768\n",
		"proc/sys/kernel/threads-max":                "62000\n",
		"proc/sys/kernel/keys/root_maxkeys":          "1000000\n",
		"proc/sys/fs/file-max":                       "800000\n",
		"proc/sys/fs/file-nr":                        "2000\t0\t800000\n",
		"proc/sys/fs/inotify/max_user_instances":     "128\n",
		"proc/sys/user/max_net_namespaces":           "31000\n",
		"proc/sys/net/core/rmem_max":                 "212992\n",
		"proc/sys/net/ipv4/neigh/default/gc_thresh3": "1024\n",
		"proc/sys/net/ipv6/neigh/default/gc_thresh3": "1024\n",
	}, changes} {
		for name, text := range settings {
			files[name] = &fstest.MapFile{Data: []byte(text)}
		}
	}
	return host{files, processLimits{openFiles: 4096, processes: 31000}}, files
}

func shortfalls(report Report) []string {
	var short []string
	for _, f := range report {
		if f.Level != OK {
			short = append(short, fmt.Sprint(f.Level, " ", f.Check))
		}
	}
	return short
}

func TestLimitsOfAStockKernel(t *testing.T) {
	oneweb := demand{nodes: 760, links: 1500, smallProgram: true, delayQueue: true}
	with := func(change func(*demand)) demand {
		run := oneweb
		change(&run)
		return run
	}
	for name, test := range map[string]struct {
		run     demand
		changes map[string]string
		want    []string
	}{
		"OneWeb":         {run: oneweb},
		"Starlink":       {run: with(func(d *demand) { d.nodes = 1620 }), want: []string{"problem open files"}},
		"without root":   {run: with(func(d *demand) { d.rootless = true }), want: []string{"warning net.core.rmem_max"}},
		"routing daemon": {run: with(func(d *demand) { d.daemon = true }), want: []string{"problem net.ipv4.neigh.default.gc_thresh3"}},
		"IPv6":           {run: with(func(d *demand) { d.ipv6 = true }), want: []string{"warning net.ipv6.neigh.default.gc_thresh3"}},
		"Starlink on Docker": {
			run:  with(func(d *demand) { d.nodes, d.containers, d.docker = 1620, 1620, true }),
			want: []string{"problem memory", "problem open files", "warning fs.inotify.max_user_instances", "problem kernel.pid_max"},
		},
		"few namespaces": {oneweb, map[string]string{"proc/sys/user/max_net_namespaces": "100\n"}, []string{"problem user.max_net_namespaces"}},
		"a small slice": {oneweb, map[string]string{
			"sys/fs/cgroup/user.slice/pids.max": "4915\n", "sys/fs/cgroup/user.slice/pids.current": "900\n",
			"sys/fs/cgroup/user.slice/memory.max": "3000000000\n", "sys/fs/cgroup/user.slice/memory.stat": "anon 2000000000\nfile 5\n",
		}, []string{"problem memory", "problem threads in this cgroup"}},
		"a container on cgroup v1": {oneweb, map[string]string{
			"proc/self/cgroup":                           "4:memory:/docker/abc\n0::/\n",
			"sys/fs/cgroup/memory/memory.limit_in_bytes": "1000000000\n",
		}, []string{"problem memory"}},
	} {
		h, _ := stockHost(test.changes)
		if got := shortfalls(checkLimits(h, test.run)); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
}

func TestTheFixesSuffice(t *testing.T) {
	h, files := stockHost(map[string]string{"proc/meminfo": "MemAvailable: 500000000 kB\n"})
	run := demand{nodes: 40000, links: 80000, rootless: true, daemon: true, ipv6: true, delayQueue: true}
	report := checkLimits(h, run)
	advice := fmt.Sprint(report.Err(), report.Warnings())
	for _, fix := range regexp.MustCompile(`sysctl -w (\S+)=(\d+)`).FindAllStringSubmatch(advice, -1) {
		files["proc/sys/"+strings.ReplaceAll(fix[1], ".", "/")].Data = []byte(fix[2])
	}
	for _, fix := range regexp.MustCompile(`prlimit .*--(\w+)=(\d+)`).FindAllStringSubmatch(advice, -1) {
		*map[string]*int64{"nofile": &h.own.openFiles, "nproc": &h.own.processes}[fix[1]] = firstNumber(fix[2], 0)
	}
	if before, after := shortfalls(report), shortfalls(checkLimits(h, run)); len(before) != 9 || len(after) > 0 {
		t.Errorf("before the fixes: %q\nafter: %q", before, after)
	}
}

func TestCheckOnThisHost(t *testing.T) {
	testenv.Root(t)
	plan := Plan{Nodes: 10, Links: 20, Runtime: "native"}
	if report, _ := Check(t.Context(), plan); report.Err() != nil {
		t.Fatal(report.Err())
	}
	for want, group := range map[string]scenario.NodeGroup{
		"image":              {Image: "testbed-test-absent"},
		"mount is missing":   {Mounts: []scenario.Mount{{Source: t.TempDir() + "/absent", Target: "/data"}}},
		"cpus is 1e+06":      {CPUs: 1e6},
		"too little for the": {Memory: 1000},
	} {
		plan.Scenario = &scenario.Scenario{Nodes: []scenario.NodeGroup{group}}
		report, _ := Check(t.Context(), plan)
		if err := report.Err(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%+v: got %v, want %q", group, err, want)
		}
	}
}
