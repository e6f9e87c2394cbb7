//go:build linux

package e2e

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// ringOfEight has two ways between any two satellites, and no link that changes.
const ringOfEight = `
name: ring
scheduler: local
duration: 1h
constellation: {shells: [{pattern: delta, planes: 1, per_plane: 8, altitude: 1200km, inclination: 50}]}
`

func TestWorkbenchOnALiveRun(t *testing.T) {
	u := harness.New(t)
	out := u.Up("native", ringOfEight+"ipv6: true\n")
	hops := func() int { return len(harness.Ask[action.PathAnswer](u, "path", "sat-0-0", "sat-0-2").Hops) - 1 }

	// The chord of an eighth of the orbit: 2 * 7578 km * sin 22.5°.
	if d := harness.Ask[action.DistanceAnswer](u, "distance", "sat-0-0", "sat-0-1"); !d.Linked || d.DistanceKm < 5770 || d.DistanceKm > 5830 {
		t.Errorf("distance: %+v", d)
	}
	node := harness.Ask[action.NodeAnswer](u, "node", "sat-0-0")
	if len(node.Neighbors) != 2 || node.Neighbors[0].Interface == "" || node.Battery == nil || node.MemoryBytes == 0 {
		t.Errorf("node: %+v", node)
	}
	u.Do("exec", "sat-0-0", "--", "true")
	address6 := harness.Ask[action.NodeAnswer](u, "node", "sat-0-3").Address6
	t.Run("a name resolves to an IPv6 address that answers", func(t *testing.T) {
		testenv.Program(t, "ping")
		if ping := u.Try("exec", "sat-0-0", "--", "ping", "-6", "-c", "1", "-W", "30", "sat-0-3"); ping.Code != 0 || !strings.Contains(ping.Stdout, address6) {
			t.Errorf("ping -6: %+v", ping)
		}
	})

	// Each disturbance must move the packets as well as the model.
	for _, step := range []struct {
		command string
		hops    int
	}{
		{"fail --link sat-0-1 sat-0-2", 6},
		{"recover --all", 2},
		{"fail sat-0-1", 6},
		{"recover sat-0-1", 2},
		{"shape sat-0-0 sat-0-1 --delay 40ms --one-way", 2},
		{"shape sat-0-0 sat-0-1 --reset", 2},
	} {
		u.Do(strings.Fields(step.command)...)
		if got := hops(); got != step.hops {
			t.Fatalf("after %s: %d hops", step.command, got)
		}
		checkPing(u, "sat-0-0", "sat-0-2", 0.05)
	}
	// The two ways to the opposite satellite are equally long. Pin the one that is not taken.
	firstHop := func() string { return harness.Ask[action.PathAnswer](u, "path", "sat-0-0", "sat-0-4").Hops[1] }
	via := map[string]string{"sat-0-1": "sat-0-7", "sat-0-7": "sat-0-1"}[firstHop()]
	u.Do("pin", "sat-0-0", "sat-0-4", "--via", via)
	if got := firstHop(); got != via {
		t.Errorf("pinned through %s, the path goes through %s", via, got)
	}
	if got := kernelNextHop(u, "sat-0-0", "sat-0-4"); got != via {
		t.Errorf("pinned through %s, the kernel's route goes through %s", via, got)
	}

	trace := u.Write("trace.csv", "at,from,to,size,compute\n0s,sat-0-0,sat-0-1,10kB,0s\n100ms,sat-0-2,sat-0-3,20kB,10ms\n")
	rows := harness.Ask[[]record.Task](u, "inject", "--trace", filepath.Base(trace), "--wait")
	if len(rows) != 2 || rows[1].SizeBytes != 20_000 || rows[1].Status != record.OnTime || !rows[1].Transfer.Known || !rows[1].PredictedTransfer.Known {
		t.Errorf("trace: %+v", rows)
	}

	if bad := u.Try("ping", "sat-0-0", "sat-0-9"); bad.Code != 2 || !strings.Contains(bad.Stderr, "sat-0-9") {
		t.Errorf("an unknown node: %+v", bad)
	}
	u.Do("fail", "sat-0-1", "sat-0-3")
	if cut := u.Try("path", "sat-0-0", "sat-0-2"); cut.Code != 1 || !strings.Contains(cut.Stderr, "no route") {
		t.Errorf("a node that is cut off: %+v", cut)
	}

	checkListeners(t, u)
	if text := u.Do("down"); !strings.Contains(text, out) {
		t.Errorf("down: %s", text)
	}
	events := loggedEvents(t, out)
	for _, name := range []string{"distance", "node", "exec", "fail", "shape", "pin", "ping", "inject", "stop"} {
		if !slices.ContainsFunc(events, func(e record.Event) bool { return e.Action == name && e.Origin == "api" && e.Result != nil }) {
			t.Errorf("%s is not in the log", name)
		}
	}
}

// kernelNextHop looks a node up in another's routing table, where the longest prefix wins.
func kernelNextHop(u *harness.User, from, to string) (via string) {
	address, longest := netip.MustParseAddr(harness.Ask[action.NodeAnswer](u, "node", to).Address), -1
	for _, route := range harness.Ask[action.RoutesAnswer](u, "routes", from).Routes {
		if prefix := netip.MustParsePrefix(route.Prefix); prefix.Contains(address) && prefix.Bits() > longest {
			via, longest = route.Via, prefix.Bits()
		}
	}
	return via
}

// checkListeners shows that control is for the owner, and the web listener only reads.
func checkListeners(t *testing.T, u *harness.User) {
	t.Helper()
	socket := harness.Ask[action.StatusAnswer](u, "status").Control
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm()&0o077 != 0 {
		t.Errorf("the control socket: %v, %v", info, err)
	}
	overSocket := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("unix", socket)
	}}}
	overTCP := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	web := harness.Ask[action.StatusAnswer](u, "status").Web
	for _, c := range []struct {
		client            *http.Client
		method, url, host string
		served            bool
	}{
		{overSocket, "POST", "http://run/v1/recover?all=true", "", true},
		{overTCP, "GET", web + "v1/path?from=sat-0-0&to=sat-0-2", "", true},
		{overTCP, "GET", web + "v1/status", "rebound.example", false},
		{overTCP, "POST", web + "v1/fail?node=sat-0-5", "", false},
		{overTCP, "GET", web + "v1/exec?node=sat-0-0&command=true", "", false},
	} {
		request, _ := http.NewRequest(c.method, c.url, nil)
		request.Host = c.host
		response, err := c.client.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(response.Body)
		response.Body.Close()
		if (response.StatusCode == http.StatusOK) != c.served {
			t.Errorf("%s %s: %s %s", c.method, c.url, response.Status, body)
		}
	}
}

func TestScenarioEventsRunOnBothRuntimes(t *testing.T) {
	for _, runtime := range []string{"native", "docker"} {
		t.Run(runtime, func(t *testing.T) {
			u := harness.New(t)
			u.Write("note.txt", "carried")
			out := u.Up(runtime, ringOfEight+`
events:
  - {at: 0s, action: capture, node: sat-0-0, count: 1}
  - {at: 0s, action: fail, node: sat-0-1}
  - {at: 0s, action: cp, from: note.txt, to: "sat-0-0:/tmp"}
  - {at: 0s, action: exec, node: sat-0-0, command: [cat, /tmp/note.txt]}
  - {at: 100ms, action: path, from: sat-0-0, to: sat-0-2}
  - {at: 200ms, action: inject, from: sat-0-0, to: sat-0-2, size: 10kB, compute: 0s, wait: true}
`)
			answers := map[string]string{}
			testenv.Eventually(t, "six events in the log", func() bool {
				u.Do("ping", "sat-0-0", "sat-0-7", "--count", "1") // something for the capture
				for _, event := range loggedEvents(t, out) {
					if event.Origin == "scenario" {
						answers[event.Action] = string(event.Result) + event.Error
					}
				}
				return len(answers) == 6
			})
			for name, want := range map[string]string{"capture": ".pcapng", "exec": "carried", "path": "sat-0-5", "inject": `"hops":6`} {
				if !strings.Contains(answers[name], want) {
					t.Errorf("%s: %s", name, answers[name])
				}
			}
		})
	}
}

// The run is in the foreground, so this also covers Ctrl-C.
func TestAHostThatFallsBehindFailsTheFidelityCheck(t *testing.T) {
	testenv.Root(t)
	u := harness.New(t)
	up := startUp(t, u.Command(t.Context(), "up", u.Write("ring.yaml", ringOfEight+"slot: 100ms\n"), "--runtime", "native", "--out", "out"))
	send := func(signal os.Signal) {
		if err := up.Process.Signal(signal); err != nil {
			t.Fatal(err)
		}
	}
	up.awaitRunning(t, u)
	send(syscall.SIGSTOP)
	time.Sleep(time.Second)
	send(syscall.SIGCONT)
	testenv.Eventually(t, "overruns", func() bool { return harness.Ask[action.StatusAnswer](u, "status").Fidelity.SlotOverruns >= 5 })
	send(os.Interrupt)
	if code := up.wait(t); code != 0 {
		t.Fatalf("exit code %d:\n%s", code, &up.output)
	}
	summary, err := results.ReadSummary(filepath.Join(u.Dir, "out"))
	if err != nil || summary.Fidelity.OK || summary.State != results.Interrupted || !strings.Contains(up.output.String(), "slots overran") {
		t.Errorf("%+v, %v\n%s", summary, err, &up.output)
	}
	if again := u.Try("up", "ring.yaml", "--out", "out", "--detach"); again.Code != 2 || !strings.Contains(again.Stderr, "never overwritten") {
		t.Errorf("a second run into the same folder: %+v", again)
	}
	if after := u.Try("status"); after.Code != 1 {
		t.Errorf("status after the end: %+v", after)
	}
}

func TestAFailedUpdateMarksTheRun(t *testing.T) {
	testenv.Program(t, "ip")
	u := harness.New(t)
	// A node with a command of its own may change its links.
	out := u.Up("native", ringOfEight+"nodes: [{match: sat-0-0, command: [sleep, 1h]}]\n")
	link := harness.Ask[action.NodeAnswer](u, "node", "sat-0-0").Neighbors[0]
	u.Do("exec", "sat-0-0", "--", "ip", "link", "delete", link.Interface)
	if shape := u.Try("shape", "sat-0-0", link.Name, "--rate", "1Mbps"); shape.Code != 1 {
		t.Errorf("shaping a link that is gone: %+v", shape)
	}
	u.Do("down")
	summary, err := results.ReadSummary(out)
	if err != nil || summary.Fidelity.OK || !slices.ContainsFunc(summary.Fidelity.Flaws, func(f record.Flaw) bool { return strings.Contains(f.Cause, "did not reach the network") }) {
		t.Errorf("%+v, %v", summary.Fidelity, err)
	}
}
