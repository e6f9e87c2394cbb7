package e2e

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// equatorScenario is one plane, so that paths and their delays hold still.
const (
	equatorSatellites = 36
	equatorRateBps    = 10e6
	equatorScenario   = `
start: 2023-03-21T00:00:00Z
duration: 1h
scheduler: local
constellation:
  shells: [{pattern: delta, planes: 1, per_plane: 36, altitude: 400km, inclination: 0}]
links: {isl: {rate: 10Mbps}}
`
)

func equatorSatellite(i int) string { return fmt.Sprint("sat-0-", i%equatorSatellites) }

// equator is one subtest's handle on the run of equatorScenario that all of them share.
type equator struct {
	*harness.User
	t *testing.T
}

func TestDataPath(t *testing.T) {
	testenv.Programs(t, "iperf3", "ping", "traceroute", "tshark")
	u := harness.New(t)
	u.Up("native", equatorScenario+handoverStations(u))
	run := func(name string, check func(equator)) {
		t.Run(name, func(t *testing.T) {
			own := *u
			own.T = t
			check(equator{&own, t})
		})
	}
	run("a connection outlives a handover and its gap", equator.checkHandover)
	run("a task's bytes take the path and its rate", equator.checkTransfer)
	run("ping agrees with the model over ten hops", equator.checkRTT)
	run("perf and iperf3 reach the rate over ten hops", equator.checkGoodput)
	run("traceroute follows the path", equator.checkTraceroute)
	run("tshark reads a capture", equator.checkCapture)
}

func (e equator) path(from, to string, hops int) action.PathAnswer {
	e.t.Helper()
	path := harness.Ask[action.PathAnswer](e.User, "path", from, to)
	if len(path.Hops) != hops+1 {
		e.t.Fatalf("the path is %v, want %d hops", path.Hops, hops)
	}
	return path
}

func (e equator) address(node string) string {
	return harness.Ask[action.NodeAnswer](e.User, "node", node).Address
}

// linkBytes returns the kernel's counters at the satellites' ends of their links, by sender and receiver.
func (e equator) linkBytes() map[[2]string]uint64 {
	bytes := map[[2]string]uint64{}
	for i := range equatorSatellites {
		name := equatorSatellite(i)
		for _, neighbor := range harness.Ask[action.NodeAnswer](e.User, "node", name).Neighbors {
			bytes[[2]string{name, neighbor.Name}] = neighbor.TxBytes
			if neighbor.Kind != "isl" {
				bytes[[2]string{neighbor.Name, name}] = neighbor.RxBytes
			}
		}
	}
	return bytes
}

func (e equator) checkTransfer() {
	const from, to, payload = "sat-0-20", "sat-0-25", 1_500_000
	hops := e.path(from, to, 5).Hops
	transfer := func() float64 {
		task := harness.Ask[record.Task](e.User, "inject", "--from", from, "--to", to, "--size", "1.5MB", "--compute", "10ms", "--wait")
		if !task.Transfer.Known || task.Hops != 5 {
			e.t.Fatalf("the task ended as %+v", task)
		}
		return task.Transfer.Value.Seconds()
	}

	before := e.linkBytes()
	full := transfer()
	crossed := 0
	for link, after := range e.linkBytes() {
		grown := after - min(after, before[link]) // a GSL that ends just as it is read shows no counters
		if i := slices.Index(hops[:5], link[0]); i >= 0 && hops[i+1] == link[1] {
			crossed++
			if grown < payload || grown > 2*payload {
				e.t.Errorf("%v, on the path, carried %d bytes for a payload of %d", link, grown, payload)
			}
		} else if grown > payload/5 { // acknowledgements, and the run's own probes
			e.t.Errorf("%v, off the path, carried %d bytes", link, grown)
		}
	}
	if crossed != 5 {
		e.t.Errorf("%d of the path's links have counters", crossed)
	}

	shape := func(flags ...string) {
		for i := range 5 {
			e.Do(append([]string{"shape", hops[i], hops[i+1]}, flags...)...)
		}
	}
	testenv.Measure(e.t, func() error {
		shape("--rate", "5Mbps")
		half := transfer()
		shape("--reset")
		e.t.Logf("%.2f s, and %.2f s at half the rate", full, half)
		if ratio := half / full; ratio >= 1.6 && ratio <= 2.3 { // slow start does not double
			return nil
		}
		err := testenv.Mistimed("the transfer took %.2f s, and %.2f s at half the rate", full, half)
		full = min(full, transfer()) // either time may be the spoilt one
		return err
	})
}

func (e equator) checkRTT() {
	const from, to = "sat-0-0", "sat-0-10"
	want := 2 * e.path(from, to, 10).DelayMs
	checkPing(e.User, from, to, 0.05)
	testenv.Measure(e.t, func() error {
		output := e.Do("exec", from, "--", "ping", "-n", "-c9", "-i0.05", "-w30", to)
		rtts := slices.Sorted(slices.Values(numbersIn(output, `time=([0-9.]+) ms`)))
		// One link too few would be 5 %, and must not pass.
		if len(rtts) < 9 || slices.Max(rtts) < 0.98*want {
			return fmt.Errorf("want 9 echoes of %.2f ms in\n%s", want, output)
		}
		median := rtts[len(rtts)/2]
		e.t.Logf("RTT %.2f ms for the model's %.2f", median, want)
		if median < 0.98*want || median > 1.05*want+0.5 {
			return testenv.Mistimed("the ping program's median RTT is %.2f ms, want %.2f", median, want)
		}
		return nil
	})
}

// numbersIn returns the number in the first group of each match.
func numbersIn(text, pattern string) (numbers []float64) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		if number, err := strconv.ParseFloat(match[1], 64); err == nil {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

// iperfReport is the part of iperf3's JSON that the tests read.
type iperfReport struct {
	Error     string
	Intervals []struct {
		Streams []struct {
			Sender     bool
			Bytes      float64
			Start, End float64
		}
	}
	End struct {
		Received struct {
			Bps float64 `json:"bits_per_second"`
		} `json:"sum_received"`
	}
}

// iperf runs Debian's iperf3 once, and returns the reports of its two sides.
func (e equator) iperf(from, to string, flags ...string) (client, server iperfReport) {
	serve := inBackground(e.User, "exec", to, "--", "timeout", "90", "iperf3", "--server", "--one-off", "--json")
	var connect harness.Outcome
	testenv.Eventually(e.t, "iperf3's server", func() bool {
		connect = e.Try(append([]string{"exec", from, "--", "timeout", "60", "iperf3", "--json", "--client", to}, flags...)...)
		return !strings.Contains(connect.Stdout, "unable to connect")
	})
	served := serve()
	if json.Unmarshal([]byte(connect.Stdout), &client) != nil || json.Unmarshal([]byte(served.Stdout), &server) != nil || client.Error+server.Error != "" {
		e.t.Fatalf("iperf3 failed: %+v\n%+v", connect, served)
	}
	return client, server
}

func (e equator) checkGoodput() {
	const from, to = "sat-0-0", "sat-0-10"
	e.path(from, to, 10)
	// With both between 85 and 100 % of the rate, they agree.
	fills := func(goodput float64) error {
		e.t.Logf("goodput %.2f Mbit/s", goodput/1e6)
		// A receiver that was held up finds data waiting, so a reading can be too high as well.
		if share := goodput / equatorRateBps; share < 0.85 || share > 1 {
			return testenv.Mistimed("goodput is %.1f %% of the rate", 100*share)
		}
		return nil
	}
	// Slow start costs a few tenths of a second, so each further try is longer.
	seconds := 2
	testenv.Measure(e.t, func() error {
		seconds += 2
		return fills(float64(harness.Ask[action.PerfAnswer](e.User, "perf", from, to, "--duration", fmt.Sprint(seconds, "s")).GoodputBps))
	})
	seconds = 2
	testenv.Measure(e.t, func() error {
		seconds += 3
		client, _ := e.iperf(from, to, "--time", fmt.Sprint(seconds))
		return fills(client.End.Received.Bps)
	})
}

func (e equator) checkTraceroute() {
	const from, to = "sat-0-3", "sat-0-33"
	want := e.path(from, to, 6).Hops[1:]
	output := e.Do("exec", from, "--", "traceroute", "-4", "-q1", "-w30,0,0", to)
	var got []string
	for _, match := range regexp.MustCompile(`(?m)^ *\d+  (\S+) \(`).FindAllStringSubmatch(output, -1) {
		got = append(got, match[1])
	}
	if !slices.Equal(got, want) {
		e.t.Errorf("want the hops %v in\n%s", want, output)
	}
}

func (e equator) checkCapture() {
	const from, relay, to = "sat-0-12", "sat-0-13", "sat-0-14"
	e.path(from, to, 2)
	file := filepath.Join(e.Dir, "relay.pcapng")
	captured := make(chan harness.Outcome, 1)
	go func() { captured <- e.Try("capture", relay, "--write", file, "--count", "80", "--duration", "90s") }()
	for len(captured) == 0 {
		e.Try("exec", from, "--", "ping", "-n", "-c10", "-i0.01", "-s333", "-w10", to)
	}
	if outcome := <-captured; outcome.Code != 0 {
		e.t.Fatalf("capture: %+v", outcome)
	}
	filter := fmt.Sprintf("icmp.type == 8 && frame.len == 375 && ip.src == %s && ip.dst == %s", e.address(from), e.address(to))
	output, err := exec.Command("tshark", "-n", "-r", file, "-Y", filter, "-Tfields", "-Eseparator=,", "-eframe.interface_name", "-eip.ttl").Output()
	if err != nil {
		e.t.Fatalf("tshark: %v", err)
	}
	// The relay's kernel forwards: each request comes in on one link, and leaves on the other with one less to live.
	got := slices.Compact(slices.Sorted(slices.Values(strings.Fields(string(output)))))
	if want := []string{from + ",255", to + ",254"}; !slices.Equal(got, want) {
		e.t.Errorf("tshark read %v, want %v", got, want)
	}
}
