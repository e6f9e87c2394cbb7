//go:build linux

package bench

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// BenchmarkHold keeps a constellation with no traffic for a minute. The baseline is the same host with no
// run. The run's own processes are given apart, since a host's daemons may work harder beside thousands of them.
func BenchmarkHold(b *testing.B) {
	for _, c := range []struct {
		satellites int
		slot       string
	}{{720, "1s"}, {720, "100ms"}, {1584, "1s"}, {4408, "1s"}} {
		b.Run(fmt.Sprintf("%d-%s", c.satellites, c.slot), func(b *testing.B) {
			harness.EachBuild(b, func(b *testing.B, binary string) {
				settle(b)
				b.ReportMetric(coresDuring(b, func() { time.Sleep(2 * time.Second) }), "empty-cores")
				u := harness.NewWith(b, binary)
				others := cpuByProcess()
				out := bringUp(b, u, "native", c.satellites, "--set", "slot="+c.slot)
				b.ReportMetric(coresOfNewProcesses(others, func() {
					b.ReportMetric(coresDuring(b, func() { time.Sleep(time.Minute) }), "host-cores")
				}), "run-cores")
				fidelity := down(b, u, out).Fidelity
				b.ReportMetric(medianApplyMs(b, out), "apply-p50-ms")
				b.ReportMetric(fidelity.SlotApplyP99Ms, "apply-p99-ms")
				b.ReportMetric(float64(fidelity.SlotOverruns), "overruns")
			})
		})
	}
}

func medianApplyMs(b *testing.B, out string) float64 {
	run, err := results.Open(out)
	if err != nil {
		b.Fatal(err)
	}
	var times []time.Duration
	if err := results.Read(run, func(slot record.Slot) { times = append(times, slot.Apply) }); err != nil {
		b.Fatal(err)
	}
	return record.Milliseconds(record.Quantile(times, 0.5))
}

// BenchmarkPaths measures paths of a 720-satellite run. The baseline is the model.
func BenchmarkPaths(b *testing.B) { harness.EachBuild(b, measurePaths) }

func measurePaths(b *testing.B, binary string) {
	settle(b)
	u := harness.NewWith(b, binary)
	out := u.Up("native", idleScenario(720))
	const from, to = "sat-0-0", "sat-0-10"
	if hops := len(harness.Ask[action.PathAnswer](u, "path", from, to).Hops) - 1; hops != 10 {
		b.Fatalf("%d hops", hops)
	}
	rttError := func(load string) {
		ping := harness.Ask[action.PingAnswer](u, "ping", from, to, "--count", "200", "--interval", "25ms")
		b.ReportMetric(*ping.ExpectedRTTMs, "model-rtt-ms")
		b.ReportMetric(*ping.RTTMs-*ping.ExpectedRTTMs, load+"-error-ms")
		b.ReportMetric(*ping.MaxRTTMs-*ping.ExpectedRTTMs, load+"-worst-ms")
	}
	rttError("idle")

	u.Do("shape", "sat-9-20", "sat-9-21", "--rate", "525Mbps") // 500 Mbit/s of goodput
	var others sync.WaitGroup
	others.Go(func() { b.Log("beside:", u.Try("perf", "sat-9-20", "sat-9-30", "--duration", "9s").Stdout) })
	time.Sleep(3 * time.Second)
	rttError("loaded")
	others.Wait()

	held := coresDuring(b, func() { time.Sleep(5 * time.Second) })
	var perf action.PerfAnswer
	busy := coresDuring(b, func() { perf = harness.Ask[action.PerfAnswer](u, "perf", from, to, "--duration", "10s") })
	b.ReportMetric(float64(perf.GoodputBps)/1e6, "Mbit/s")
	b.ReportMetric(busy, "cores")
	b.ReportMetric(held, "idle-cores")

	transfer := func() float64 {
		row := harness.Ask[record.Task](u, "inject", "--from", from, "--to", "sat-0-5", "--size", "1GB", "--compute", "0s", "--deadline", "1s", "--wait")
		return row.Transfer.Value.Seconds()
	}
	full := transfer()
	u.Do("shape", "sat-0-2", "sat-0-3", "--rate", "500Mbps")
	b.ReportMetric(transfer()/full, "half-rate-ratio")
	down(b, u, out)
}

// BenchmarkRouteChanges sends echoes between distant satellites while their routes change.
func BenchmarkRouteChanges(b *testing.B) {
	settle(b)
	u := harness.New(b)
	out := u.Up("native", idleScenario(720))
	const pairs, echoes = 8, 3000
	ends := func(i int) []string {
		return []string{fmt.Sprintf("sat-%d-%d", i, 5*i), fmt.Sprintf("sat-%d-%d", i+9, (5*i+7)%40)}
	}
	lost := make([]int, pairs)
	var pings sync.WaitGroup
	for i := range pairs {
		pings.Go(func() {
			var received int
			answer := u.Try(slices.Concat([]string{"ping"}, ends(i), []string{"--count", fmt.Sprint(echoes), "--interval", "20ms"})...)
			if _, err := fmt.Sscan(answer.Stdout, &received); err != nil {
				b.Errorf("%+v", answer)
			}
			lost[i] = echoes - received
		})
	}
	changes, last := 0, make([]string, pairs)
	for range 28 {
		for i := range pairs {
			path := strings.Join(harness.Ask[action.PathAnswer](u, append([]string{"path"}, ends(i)...)...).Hops, " ")
			if last[i] != "" && last[i] != path {
				changes++
			}
			last[i] = path
		}
		time.Sleep(2 * time.Second)
	}
	pings.Wait()
	total := 0
	for _, count := range lost {
		total += count
	}
	b.ReportMetric(pairs*echoes, "echoes")
	b.ReportMetric(float64(total), "lost")
	b.ReportMetric(float64(changes), "path-changes")
	down(b, u, out)
}

// BenchmarkDilation sends one task in real time and in a run four times slower.
func BenchmarkDilation(b *testing.B) {
	transfer := func(dilation string) float64 {
		u := harness.New(b)
		out := u.Up("native", idleScenario(72), "--set", "dilation="+dilation)
		defer down(b, u, out)
		row := harness.Ask[record.Task](u, "inject", "--from", "sat-0-0", "--to", "sat-0-3", "--compute", "0s", "--deadline", "1s", "--wait")
		return row.Transfer.Value.Seconds()
	}
	undilated := transfer("1")
	b.ReportMetric(undilated, "transfer-s")
	b.ReportMetric(100*(transfer("4")/undilated-1), "dilated-diff-%")
}

// BenchmarkScenario runs shipped scenarios to their end, and one beyond the host.
func BenchmarkScenario(b *testing.B) {
	testenv.Root(b)
	for _, c := range [][2]string{
		{"winter-native", "oneweb-winter --runtime native"},
		{"winter-docker", "oneweb-winter --runtime docker"},
		{"ships", "oneweb-ships --runtime native"},
		{"ships-overloaded", "oneweb-ships --runtime native --duration 20s --set dilation=1 --set payload_scale=1"},
	} {
		b.Run(c[0], func(b *testing.B) {
			settle(b)
			u := harness.New(b)
			run := u.Try(append([]string{"up", "--out", "out"}, strings.Fields(c[1])...)...)
			fmt.Print(run.Stderr, run.Stdout)
			summary, err := results.ReadSummary(u.Dir + "/out")
			if err != nil || run.Code != 0 {
				b.Fatalf("exit %d, %v", run.Code, err)
			}
			harness.ReportVerdict(b, summary)
			b.ReportMetric(float64(summary.Fidelity.SlotOverruns), "overruns")
		})
	}
}
