//go:build linux

package swarm_test

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// withAWorkload gives a run fast links and a workload, so that its links take larger packets than a tunnel does.
var withAWorkload = []string{
	"--set", "links.isl.rate=1Gbps", "--set", "scheduler=local",
	"--set", "workloads=[{name: rare, region: world, interval: 1h, size: 1kB, compute: 1ms}]",
}

// sendWholePackets checks that a fast transfer of such a run crosses the underlay in GSO packets.
func sendWholePackets(l *lab) {
	sent := func() int {
		var links []struct {
			Stats64 struct{ Tx struct{ Packets int } }
		}
		if err := json.Unmarshal([]byte(l.script("run", "ip", "-json", "-statistics", "link", "show", "eth0")), &links); err != nil {
			l.T.Fatal(err)
		}
		return links[0].Stats64.Tx.Packets
	}
	const frames = 20_000_000 / 1398
	before := sent()
	offload(l.User, "20MB")
	if packets := sent() - before; packets > frames/4 {
		l.T.Errorf("%d frames crossed the underlay in %d packets", frames, packets)
	}
}

// sendSplitPackets sends GSO packets over an underlay that carries only single
// frames, so the two ends of a tunnel see different packets. They are too few
// to fill any of the kernel's queues, so loseOnTheUnderlay must later find no loss counted.
func sendSplitPackets(l *lab) {
	l.script("run", "ip", "link", "set", "eth0", "gso_max_segs", "1")
	hops := harness.Ask[action.PathAnswer](l.User, "path", near, far).Hops
	shapeAll := func(flags ...string) {
		for i := range hops[1:] {
			l.Do(append([]string{"shape", hops[i], hops[i+1]}, flags...)...)
		}
	}
	shapeAll("--rate", "1Gbps")
	offload(l.User, "600kB")
	shapeAll("--reset")
}

// lostBetweenHosts reads the count in the verdict's flaw, and checks that the field has it too.
func lostBetweenHosts(l *lab) (lost uint64) {
	verdict := harness.Ask[action.StatusAnswer](l.User, "status").Fidelity
	for _, flaw := range verdict.Flaws {
		if _, err := fmt.Sscanf(flaw.Cause, "at least %d packets were lost between the hosts", &lost); err == nil {
			break
		}
	}
	if verdict.UnaskedDrops < lost || lost > 0 && verdict.OK {
		l.T.Errorf("the verdict is %+v", verdict)
	}
	return lost
}

// loseOnTheUnderlay comes after transfers, handovers of routes and a failed node, none of which may count.
func loseOnTheUnderlay(t *testing.T, l *lab) {
	testenv.Program(t, "nft")
	if lost := lostBetweenHosts(l); lost > 0 {
		t.Fatalf("a sound underlay is said to have lost %d packets", lost)
	}
	// Only Swarm's gossip, on port 7946, might have this size too. UDP, VXLAN, Ethernet, IP and ICMP add their headers.
	const echoes, size, headers = 20, 777, 8 + 8 + 14 + 20 + 8
	rule := fmt.Sprintf("add table ip lossy; add chain ip lossy in { type filter hook input priority 0; }; add rule ip lossy in udp dport != 7946 udp length %d counter drop", size+headers)
	l.script("run", "nft", rule)
	l.Try("exec", far, "--", "ping", "-c", strconv.Itoa(echoes), "-i0.02", "-W1", "-s", strconv.Itoa(size), near)
	if table := l.script("run", "nft", "list table ip lossy"); !strings.Contains(table, fmt.Sprint("packets ", echoes, " ")) {
		t.Fatalf("the underlay did not drop the %d echoes:\n%s", echoes, table)
	}
	testenv.Eventually(t, "the loss to show", func() bool { return lostBetweenHosts(l) >= echoes })
	if lost := lostBetweenHosts(l); lost != echoes {
		t.Errorf("the underlay dropped %d packets, and the verdict counts %d", echoes, lost)
	}
}
