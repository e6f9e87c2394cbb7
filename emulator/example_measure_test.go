//go:build linux

//nolint:errcheck // a deferred Stop only cleans up
package emulator_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/phoenix-testbed/testbed/emulator"
)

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
