//go:build linux

//nolint:errcheck // a deferred Stop only cleans up
package emulator_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/phoenix-testbed/testbed/emulator"
	"github.com/phoenix-testbed/testbed/results"
)

// An experiment from start to results: what does a broken link do to a round trip?
// The program's main function must begin with RunNode.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "results")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)

	run, err := emulator.Start(ctx, emulator.Options{
		Scenario: "small", Name: "detour", Runtime: "native", Out: dir,
		Set: []string{"constellation.shells.0.planes=1", "constellation.shells.0.phasing=0", "ground_stations=null", "workloads=[]", "warmup=0s"},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer run.Stop()

	measure := func() {
		ping, err := run.Ping(ctx, "sat-0-0", "sat-0-1", emulator.PingOptions{Count: 1})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(ping.Received, "came back; the model expects", ping.ExpectedRTT.Round(10*time.Millisecond))
	}
	measure()
	if _, err := run.Fail(ctx, emulator.Target{Link: [2]string{"sat-0-0", "sat-0-1"}}); err != nil {
		log.Fatal(err)
	}
	measure()

	if err := run.Stop(); err != nil {
		log.Fatal(err)
	}
	folder, err := results.Open(run.Results())
	if err != nil {
		log.Fatal(err)
	}
	for event, err := range folder.Events() {
		if err != nil {
			log.Fatal(err)
		}
		if event.Origin == "api" {
			fmt.Println("logged:", event.Action)
		}
	}
	// Output:
	// 1 came back; the model expects 40ms
	// 1 came back; the model expects 300ms
	// logged: ping
	// logged: fail
	// logged: ping
	// logged: stop
}

func ExampleRun_Status() {
	run := startRing() // emulator.Start, with six satellites in a ring
	defer run.Stop()

	status, err := run.Status(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(status.State, "with", status.Nodes, "nodes and", status.Links, "links for", status.Duration)
	// Output: running with 7 nodes and 6 links for 1h0m0s
}

func ExampleRun_Stop() {
	run := startRing()

	if err := run.Stop(); err != nil {
		log.Fatal(err)
	}
	_, err := run.Path(context.Background(), "sat-0-0", "sat-0-1")
	fmt.Println(errors.Is(err, emulator.ErrEnded))
	// Output: true
}

// Sample at fixed scenario times, whatever the dilation.
func ExampleRun_SleepUntil() {
	run := startRing()
	defer run.Stop()

	for at := 100 * time.Millisecond; at <= 200*time.Millisecond; at += 100 * time.Millisecond {
		if err := run.SleepUntil(context.Background(), at); err != nil {
			log.Fatal(err)
		}
		fmt.Println(at, "reached:", run.Now() >= at)
	}
	// Output:
	// 100ms reached: true
	// 200ms reached: true
}

func ExampleRun_Nodes() {
	run := startRing()
	defer run.Stop()

	for _, node := range run.Nodes() {
		if node.Kind == emulator.Satellite && node.Index < 2 {
			fmt.Println(node.Name, node.Addr)
		}
	}
	for _, link := range run.Links()[:2] {
		fmt.Println(link.A, link.B, link.Kind, link.AB.Rate, link.AB.Delay.Round(time.Millisecond))
	}
	// Output:
	// sat-0-0 10.1.0.1
	// sat-0-1 10.1.0.5
	// sat-0-0 sat-0-1 isl 1Gbps 28ms
	// sat-0-0 sat-0-5 isl 1Gbps 28ms
}

func ExampleRun_Path() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	path, err := run.Path(ctx, "sat-0-0", "sat-0-2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path.Hops, path.Delay.Round(time.Millisecond), path.Rate)

	distance, err := run.Distance(ctx, "sat-0-0", "sat-0-2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f thousand km, linked: %t\n", distance.Km/1000, distance.Linked)

	_, err = run.Path(ctx, "sat-0-0", "sat-9-9")
	fmt.Println("a bad argument:", errors.Is(err, emulator.ErrInvalid))
	// Output:
	// [sat-0-0 sat-0-1 sat-0-2] 56ms 1Gbps
	// 14.5 thousand km, linked: false
	// a bad argument: true
}

func ExampleRun_Node() {
	run := startRing()
	defer run.Stop()

	node, err := run.Node(context.Background(), "sat-0-0")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s flies at %.1f thousand km\n", node.Name, node.Position.AltKm/1000)
	for _, neighbor := range node.Neighbors {
		fmt.Println(neighbor.Name, neighbor.Kind, neighbor.Rate)
	}
	// Output:
	// sat-0-0 flies at 2.0 thousand km
	// sat-0-1 isl 1Gbps
	// sat-0-5 isl 1Gbps
}

func ExampleRun_Routes() {
	run := startRing()
	defer run.Stop()

	routes, err := run.Routes(context.Background(), "sat-0-0")
	if err != nil {
		log.Fatal(err)
	}
	to := run.Nodes()[4]
	var best emulator.Route
	for _, route := range routes {
		if route.Prefix.Contains(to.Addr) && route.Prefix.Bits() > best.Prefix.Bits() {
			best = route
		}
	}
	fmt.Println("to", to.Name, "via", best.Via)
	// Output: to sat-0-4 via sat-0-5
}

func ExampleRun_Ping() {
	run := startRing()
	defer run.Stop()

	ping, err := run.Ping(context.Background(), "sat-0-0", "sat-0-1", emulator.PingOptions{Count: 3, Interval: 10 * time.Millisecond})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("sent", ping.Sent, "and expected", ping.ExpectedRTT.Round(time.Millisecond))
	if ping.RTT != nil {
		fmt.Println("measured over 50 ms:", *ping.RTT > 50*time.Millisecond)
	}
	// Output:
	// sent 3 and expected 56ms
	// measured over 50 ms: true
}

func ExampleRun_Perf() {
	run := startRing("links.isl.rate=10Mbps")
	defer run.Stop()

	perf, err := run.Perf(context.Background(), "sat-0-0", "sat-0-1", emulator.PerfOptions{Duration: 500 * time.Millisecond})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("data crossed a path of", perf.PathRate, perf.Goodput > 0)
	// Output: data crossed a path of 10Mbps true
}

func ExampleRun_Inject() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	// The policy decides where this one goes.
	injected, err := run.Inject(ctx, "sat-0-3", emulator.InjectOptions{Size: 20 * emulator.KB})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("task", injected.ID)

	task, err := run.InjectAndWait(ctx, "sat-0-0", emulator.InjectOptions{
		To: "sat-0-2", Size: 10 * emulator.KB, Compute: new(10 * time.Millisecond), Deadline: 30 * time.Second,
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("task", task.ID, "went", task.Hops, "hops to a", task.Decision, "and was on time:", task.Status == results.OnTime)
	// Output:
	// task 1000000001
	// task 1000000002 went 2 hops to a peer and was on time: true
}

func ExampleRun_InjectTraceAndWait() {
	run := startRing()
	defer run.Stop()

	trace := filepath.Join(run.Results(), "trace.csv")
	err := os.WriteFile(trace, []byte(`at,from,to,size,compute,deadline
0s,sat-0-0,sat-0-1,10kB,10ms,30s
50ms,sat-0-3,sat-0-3,10kB,10ms,30s
`), 0o644)
	if err != nil {
		log.Fatal(err)
	}
	// InjectTrace would return at once.
	tasks, err := run.InjectTraceAndWait(context.Background(), trace, emulator.TraceOptions{})
	if err != nil {
		log.Fatal(err)
	}
	for _, task := range tasks {
		fmt.Println(task.Source, task.Destination, task.Status)
	}
	// Output:
	// sat-0-0 sat-0-1 on_time
	// sat-0-3 sat-0-3 on_time
}

func ExampleRun_Exec() {
	run := startRing()
	defer run.Stop()

	ended, err := run.Exec(context.Background(), "sat-0-1", []string{"sh", "-c", "read word; echo $word, orbit; exit 3"},
		emulator.ExecOptions{Stdin: strings.NewReader("hello\n"), Stdout: os.Stdout})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("exit code", ended.ExitCode)
	// Output:
	// hello, orbit
	// exit code 3
}

func ExampleRun_CopyIn() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	inNode, err := run.CopyIn(ctx, "sat-0-0", filepath.Join(run.Results(), "scenario.yaml"), "/tmp")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(inNode)

	onHost, err := run.CopyOut(ctx, "sat-0-0", inNode, filepath.Join(run.Results(), "from-sat-0-0"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(strings.TrimPrefix(onHost, run.Results()))
	// Output:
	// /tmp/scenario.yaml
	// /from-sat-0-0/scenario.yaml
}

// Capture a link while something else uses it.
func ExampleRun_Capture() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	var pcapng bytes.Buffer
	capturing, stop := context.WithCancel(ctx)
	defer stop()
	ping := func() {
		defer stop()
		if _, err := run.Ping(ctx, "sat-0-0", "sat-0-2", emulator.PingOptions{Count: 1}); err != nil {
			log.Fatal(err)
		}
	}
	_, err := run.Capture(capturing, "sat-0-1", &pcapng, emulator.CaptureOptions{Peer: "sat-0-2", Started: func() { go ping() }})
	if err != nil {
		log.Fatal(err)
	}

	reader, err := pcapgo.NewNgReader(&pcapng, pcapgo.DefaultNgReaderOptions)
	if err != nil {
		log.Fatal(err)
	}
	flows := map[string]bool{}
	for packet := range gopacket.NewPacketSource(reader, layers.LinkTypeEthernet).Packets() {
		if ip := packet.NetworkLayer(); ip != nil {
			flows[ip.NetworkFlow().String()] = true
		}
	}
	fmt.Println("there:", flows["10.1.0.1->10.1.0.9"], "back:", flows["10.1.0.9->10.1.0.1"])
	// Output: there: true back: true
}

func ExampleRun_Fail() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()
	show := func(_ emulator.Applied, err error) {
		if err != nil {
			log.Fatal(err)
		}
		path, err := run.Path(ctx, "sat-0-0", "sat-0-2")
		fmt.Println(path.Hops, "cut off:", errors.Is(err, emulator.ErrNoRoute))
	}

	link := emulator.Target{Link: [2]string{"sat-0-3", "sat-0-4"}}
	show(run.Fail(ctx, emulator.Target{Nodes: []string{"sat-0-1"}}))
	show(run.Fail(ctx, link))
	show(run.Recover(ctx, link))
	show(run.RecoverAll(ctx))
	// Output:
	// [sat-0-0 sat-0-5 sat-0-4 sat-0-3 sat-0-2] cut off: false
	// [] cut off: true
	// [sat-0-0 sat-0-5 sat-0-4 sat-0-3 sat-0-2] cut off: false
	// [sat-0-0 sat-0-1 sat-0-2] cut off: false
}

func ExampleRun_Shape() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	for _, options := range []emulator.ShapeOptions{
		{Rate: new(50 * emulator.Mbps), Delay: new(20 * time.Millisecond), Loss: new(0.01)},
		{Loss: new(0.0)}, // keeps the rate and the delay
		{Reset: true},
	} {
		if _, err := run.Shape(ctx, "sat-0-0", "sat-0-1", options); err != nil {
			log.Fatal(err)
		}
		now := run.Links()[0].AB
		fmt.Println(now.Rate, now.Delay.Round(time.Millisecond), now.Loss)
	}
	// Output:
	// 50Mbps 20ms 0.01
	// 50Mbps 20ms 0
	// 1Gbps 28ms 0
}

// Send packets the long way round.
func ExampleRun_Pin() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	for from, via := range map[string]string{"sat-0-0": "sat-0-5", "sat-0-5": "sat-0-4"} {
		if _, err := run.Pin(ctx, from, "sat-0-2", emulator.PinOptions{Via: via}); err != nil {
			log.Fatal(err)
		}
	}
	path, err := run.Path(ctx, "sat-0-0", "sat-0-2")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(path.Hops)
	// Output: [sat-0-0 sat-0-5 sat-0-4 sat-0-3 sat-0-2]
}

func ExampleRun_Gap() {
	run := startRing()
	defer run.Stop()

	applied, err := run.Gap(context.Background(), 200*time.Millisecond)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("in force:", applied.At <= run.Now())
	// Output: in force: true
}

// Do takes an action by name, with the arguments and the answer of the HTTP API.
func ExampleRun_Do() {
	run := startRing()
	defer run.Stop()

	answer, err := run.Do(context.Background(), "inject", []byte(`{"from": "sat-0-0", "size": "10kB"}`))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(answer))
	// Output: {"id":1000000001,"count":1}
}
