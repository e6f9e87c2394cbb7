//go:build linux

package bench

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// ring is one plane of the 720 satellites. Ten of its links of 1 Gbit/s lie between its two ends.
const (
	ring             = "{name: bench, start: 2023-12-22T04:00:00Z, duration: 1h, constellation: {shells: [{pattern: delta, planes: 1, per_plane: 40, altitude: 1200km, inclination: 87.9}]}}"
	ringFrom, ringTo = "sat-0-0", "sat-0-10"
)

// iperfReport is what iperf3 --json says of a UDP test.
type iperfReport struct {
	End struct {
		Sum struct {
			BitsPerSecond float64 `json:"bits_per_second"`
			LostPackets   int     `json:"lost_packets"`
		}
	}
}

func udpClient(to string, mbps int) []string {
	return strings.Fields(fmt.Sprintf("iperf3 --json --udp --length 1200 --window 4M --time 5 --client %s --bitrate %dM", to, mbps))
}

// climb reports the highest rate that was clean: sent in full, with nothing lost
// and no flaw. It goes on after one failure, since a stall of the host can cause that.
func climb(b *testing.B, try func(mbps int) (report string, flaws int, cores float64)) {
	var steps []string
	failures := 0
	for _, mbps := range []int{150, 200, 250, 300, 350, 400, 450, 500, 600, 700, 800, 900} {
		text, flaws, cores := try(mbps)
		var report iperfReport
		if err := json.Unmarshal([]byte(text), &report); err != nil {
			b.Fatalf("%v in %s", err, text)
		}
		sent, lost := report.End.Sum.BitsPerSecond/1e6, report.End.Sum.LostPackets
		steps = append(steps, fmt.Sprintf("%d: sent %.0f, lost %d, flaws %d, cores %.2f", mbps, sent, lost, flaws, cores))
		if sent >= 0.99*float64(mbps) && lost == 0 && flaws == 0 {
			b.ReportMetric(float64(mbps), "clean-Mbit/s")
			b.ReportMetric(cores, "cores")
			failures = 0
		} else if failures++; failures == 2 {
			break
		}
	}
	b.Log(strings.Join(steps, "; "))
}

// BenchmarkUDP sends datagrams of 1,200 bytes over ten hops.
func BenchmarkUDP(b *testing.B) {
	testenv.Programs(b, "iperf3", "ip", "tc")
	b.Run("bare", func(b *testing.B) {
		settle(b)
		climb(b, func(mbps int) (report string, _ int, cores float64) {
			cores = coresDuring(b, func() { report = overBareChain(b, udpClient("10.0.0.11", mbps)) })
			return report, 0, cores
		})
	})
	harness.EachBuild(b, func(b *testing.B, binary string) {
		settle(b)
		u := harness.NewWith(b, binary)
		climb(b, func(mbps int) (report string, flaws int, cores float64) {
			out := u.Up("native", ring)
			var server sync.WaitGroup
			server.Go(func() { u.Try("exec", ringTo, "--", "iperf3", "--server", "--one-off") })
			time.Sleep(500 * time.Millisecond)
			cores = coresDuring(b, func() { report = u.Do(append([]string{"exec", ringFrom, "--"}, udpClient(ringTo, mbps)...)...) })
			server.Wait()
			return report, len(stop(b, u, out).Fidelity.Flaws), cores
		})
	})
}

// overBareChain runs a client at one end of ten veths with TBF and no delay.
// Its own mount namespace holds their names, so all is gone when it ends.
func overBareChain(b *testing.B, client []string) string {
	const script = `
mount -t tmpfs tmpfs /run
for i in $(seq 11); do
	ip netns add n$i
	ip -n n$i link set lo up
	ip -n n$i address add 10.0.0.$i/32 dev lo
	ip netns exec n$i sysctl -qw net.ipv4.ip_forward=1
done
end() {
	ip -n n$1 link set $2 up
	ip -n n$1 route add $4 via 10.0.0.$3 dev $2 onlink
	tc -n n$1 qdisc add dev $2 root tbf rate 1gbit burst 500kb latency 100ms
}
for i in $(seq 10); do
	ip link add ahead netns n$i type veth peer name behind netns n$((i+1))
	end $i ahead $((i+1)) 10.0.0.11
	end $((i+1)) behind $i default
done
ip netns exec n11 timeout 30 iperf3 --server --one-off >/dev/null &
sleep 0.2
ip netns exec n1 "$@"
wait`
	command := exec.Command("unshare", append([]string{"--mount", "--net", "sh", "-ec", script, "sh"}, client...)...)
	var complaint strings.Builder
	command.Stderr = &complaint
	output, err := command.Output()
	if err != nil {
		b.Fatalf("%v: %s%s", err, output, &complaint)
	}
	return string(output)
}

// BenchmarkTCP runs `perf` over ten hops. The first case is the baseline of the second, and the third of the rest.
func BenchmarkTCP(b *testing.B) {
	for _, c := range [][2]string{
		{"bbr", "--set congestion_control=bbr"},
		{"bbr-lossy", "--set congestion_control=bbr --set links.isl.loss=0.001%"},
		{"cubic", ""},
		{"cubic-dilated", "--set dilation=20"},
		{"cubic-slow", "--set links.isl.rate=50Mbps"},
	} {
		b.Run(c[0], func(b *testing.B) {
			harness.EachBuild(b, func(b *testing.B, binary string) {
				settle(b)
				u := harness.NewWith(b, binary)
				out, window := u.Up("native", ring, strings.Fields(c[1])...), "10s"
				if strings.Contains(c[1], "dilation") {
					window = "500ms"
				}
				var perf action.PerfAnswer
				b.ReportMetric(coresDuring(b, func() { perf = harness.Ask[action.PerfAnswer](u, "perf", ringFrom, ringTo, "--duration", window) }), "cores")
				b.ReportMetric(float64(perf.GoodputBps)/1e6, "Mbit/s")
				b.ReportMetric(float64(down(b, u, out).Fidelity.DelayedPackets)/1e3, "kpackets")
			})
		})
	}
}
