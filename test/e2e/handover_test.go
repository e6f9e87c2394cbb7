package e2e

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// Station i stands where it passes from satellite 2i+1 to satellite 2i at
// handoverTimeS(i). So a handover is always just ahead, however slow the machine.
const (
	handoverCount = equatorSatellites / 2
	handoverGapS  = 0.4
)

func handoverTimeS(i int) float64 { return 3 + 5*float64(i) }

func handoverStations(u *harness.User) string {
	type constellation struct {
		Nodes []struct{ Lon float64 }
	}
	const spanS = 60
	file := u.Write("equator.yaml", equatorScenario)
	start := harness.Ask[constellation](u, "topology", file).Nodes[0].Lon
	degreesPerS := math.Remainder(harness.Ask[constellation](u, "topology", file, "--at", fmt.Sprint(spanS, "s")).Nodes[0].Lon-start, 360) / spanS

	var yaml strings.Builder
	fmt.Fprintf(&yaml, "ground_stations:\n  antennas: 1\n  handover: nearest\n  handover_gap: %vs\n  sites:\n", handoverGapS)
	for i := range handoverCount {
		// Stations are matched once a second, so the satellites draw level half a second before.
		lon := start + (2*float64(i)+0.5)*360/equatorSatellites + (handoverTimeS(i)-0.5)*degreesPerS
		fmt.Fprintf(&yaml, "    - {name: s%d, lat: 0, lon: %.4f}\n", i, math.Remainder(lon, 360))
	}
	return yaml.String()
}

func (e equator) checkHandover() {
	lead := 1.5 // seconds to get the traffic going; more after each failure
	testenv.Measure(e.t, func() error {
		now := harness.Ask[action.StatusAnswer](e.User, "status").TimeS
		i := 0
		for handoverTimeS(i) < now+lead {
			i++
		}
		if lead++; i >= handoverCount {
			return errors.New("the last handover is past")
		}
		return e.crossHandover(i, int(math.Ceil(handoverTimeS(i)-now))+2)
	})
}

// crossHandover keeps TCP going both ways, and echoes some 10 ms apart, from before a handover until after it.
func (e equator) crossHandover(i, seconds int) error {
	station, source := fmt.Sprint("gs-s", i), equatorSatellite(2*i+2)
	ping := inBackground(e.User, "exec", source, "--", "timeout", "-sINT", fmt.Sprint(seconds), "ping", "-n", "-D", "-i0.01", station)
	started := time.Now()
	client, server := e.iperf(source, station, "--bidir", "--bitrate", "500K", "--length", "2K", "--interval", "0.5", "--time", fmt.Sprint(seconds))
	ended := time.Now()
	if hops := e.path(source, station, 3).Hops; hops[2] != equatorSatellite(2*i) {
		e.t.Fatalf("after the handover the path is %v", hops)
	}

	// The longest silence between two replies is the gap, and the echoes that were under way.
	replies := numbersIn(ping().Stdout, `\[([0-9.]+)\] \d+ bytes from`)
	var silence, resumed float64
	for i := 1; i < len(replies); i++ {
		if d := replies[i] - replies[i-1]; d > silence {
			silence, resumed = d, replies[i]
		}
	}
	e.t.Logf("a gap of %v s silenced the echoes for %.3f s", handoverGapS, silence)
	// A host that is late to begin the gap shortens it.
	if silence < handoverGapS-0.03 || silence > handoverGapS+0.15 {
		return testenv.Mistimed("the echoes stopped for %.3f s, want a gap of %v s", silence, handoverGapS)
	}

	// iperf3 never reconnects. Its test lasted the given seconds, somewhere between started and ended.
	latestStart, earliestEnd := float64(ended.UnixMilli())/1e3-float64(seconds), float64(started.UnixMilli())/1e3+float64(seconds)
	if latestStart > resumed-silence || earliestEnd < resumed+1 {
		return testenv.Mistimed("the connections did not span the handover")
	}
	for side, report := range map[string]iperfReport{source: client, station: server} {
		late := 0.0
		for _, interval := range report.Intervals {
			for _, stream := range interval.Streams {
				if !stream.Sender && stream.End > float64(seconds)-0.25 {
					late += stream.Bytes
				}
			}
		}
		if late == 0 {
			return testenv.Mistimed("%s had received nothing since the handover when iperf3 ended", side)
		}
	}
	return nil
}
