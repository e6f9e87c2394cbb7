//go:build linux

package swarm_test

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/cpustat"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// Each of these takes minutes, and measures once: run them with -benchtime 1x.

// BenchmarkOneWebOnThreeHosts runs oneweb-winter to its end.
func BenchmarkOneWebOnThreeHosts(b *testing.B) { harness.EachBuild(b, oneWebOnThreeHosts) }

func oneWebOnThreeHosts(b *testing.B, binary string) {
	l := newLab(b, 3)
	l.Binary = binary
	l.script("load", binary)
	out := l.mustUp("oneweb-winter", "--detach")

	// Placement is by whole planes, so one node tells the host of each.
	hosts := map[string]string{}
	for plane := range 18 {
		hosts[strconv.Itoa(plane)] = harness.Ask[action.NodeAnswer](l.User, "node", "sat-"+strconv.Itoa(plane)+"-0").Host
	}
	hostOf := func(node string) string {
		if parts := strings.Split(node, "-"); parts[0] == "sat" {
			return hosts[parts[1]]
		}
		return "host1"
	}
	for l.Try("status").Code == 0 {
		time.Sleep(5 * time.Second)
	}

	run, err := results.Open(out)
	if err != nil {
		b.Fatal(err)
	}
	crossing := 0
	err = run.Tasks(func(task record.Task) {
		if task.Transfer.Known && hostOf(task.Source) != hostOf(task.Destination) {
			crossing++
		}
	})
	if err != nil {
		b.Fatal(err)
	}
	var summary strings.Builder
	if err := results.Describe(&summary, run.Summary); err != nil {
		b.Fatal(err)
	}
	// A benchmark's log is cut after ten lines.
	os.Stdout.WriteString(summary.String())
	harness.ReportVerdict(b, run.Summary)
	b.ReportMetric(float64(crossing), "offloads-across-hosts")
}

// BenchmarkTwoHostsAgainstOne measures the same path of 1 Gbit/s links both ways.
func BenchmarkTwoHostsAgainstOne(b *testing.B) {
	const fast = "links.isl.rate=1Gbps"
	measure := func(u *harness.User, hosts string) {
		var rtts, transfers []float64
		for range 5 {
			rtts, transfers = append(rtts, rttMs(u)), append(transfers, offload(u, "100MB").Transfer.Value.Seconds())
		}
		slices.Sort(rtts)
		slices.Sort(transfers)
		b.ReportMetric(rtts[2], hosts+"-rtt-ms")
		b.ReportMetric(transfers[2], hosts+"-transfer-s")

		before, began := busySeconds(b), time.Now()
		goodput := harness.Ask[action.PerfAnswer](u, "perf", near, far, "--duration", "20s").GoodputBps
		b.ReportMetric((busySeconds(b)-before)/time.Since(began).Seconds(), hosts+"-cores")
		b.ReportMetric(float64(goodput)/1e6, hosts+"-Mbit/s")
		u.Do("down")
	}
	alone := harness.New(b)
	alone.Up("native", ring, "--set", fast)
	b.ReportMetric(float64(len(harness.Ask[action.PathAnswer](alone, "path", near, far).Hops)-1), "hops")
	measure(alone, "one")

	l := newLab(b, 2)
	l.script("load", harness.Binary())
	l.mustUp(l.Write("ring.yaml", ring), "--detach", "--set", fast)
	measure(l.User, "two")
	b.ReportMetric(0, "ns/op")
}

// busySeconds returns the CPU time that the whole machine has used.
func busySeconds(b *testing.B) float64 {
	machine, _, err := cpustat.Read()
	if err != nil {
		b.Fatal(err)
	}
	return float64(machine.Busy) / cpustat.TicksPerSecond
}
