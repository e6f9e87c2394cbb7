//go:build linux

package swarm_test

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// The steps share one Swarm, as starting it is most of the cost.
func TestTwoHosts(t *testing.T) {
	t.Setenv("SWARM_LAB_CPU_LIMITS", "1")
	l := newLab(t, 2)
	scenario := l.Write("ring.yaml", ring)

	t.Log("a host without the image")
	if _, err := l.up(scenario, "--detach"); err == nil || !strings.Contains(err.Error(), "testbed swarm-image | ssh host2 docker load") {
		t.Fatalf("got %v", err)
	}
	l.script("load", harness.Binary())

	t.Log("images and limits, and a worker and a manager that are killed")
	runOwnSoftware(t, l, scenario)

	out := l.mustUp(scenario, "--detach")
	if a, b := harness.Ask[action.NodeAnswer](l.User, "node", near), harness.Ask[action.NodeAnswer](l.User, "node", far); a.Host != "host1" || b.Host != "host2" {
		t.Fatalf("%s is on %q, and %s on %q", near, a.Host, far, b.Host)
	}
	t.Log("packets that are split and merged between the hosts")
	sendSplitPackets(l)
	t.Log("against one host")
	compareWithOneHost(t, l)
	t.Log("commands on the other host")
	reachFarNode(t, l)
	t.Log("packets that are lost between the hosts")
	loseOnTheUnderlay(t, l)
	t.Log("a host that is cut off")
	cutOff(t, l, out)
}

func killManager(t *testing.T, l *lab) {
	t.Setenv(statedir.RootVariable, l.StateDir)
	run, err := statedir.Find("ring")
	if err != nil {
		t.Fatal(err)
	}
	if err := unix.Kill(run.PID, unix.SIGKILL); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the manager to die", func() bool { return !run.Alive() })
	l.awaitNoWorker("1")
	l.awaitNoWorker("2")
	l.Do("down")
	l.checkNothingLeft()
}

func compareWithOneHost(t *testing.T, l *lab) {
	alone := harness.New(t)
	alone.Up("native", ring)
	defer alone.Do("down")
	agree := func(what string, measure func(*harness.User) float64) {
		// A busy machine only ever adds time, so each side's best is the fairest.
		one, two := math.Inf(1), math.Inf(1)
		testenv.Measure(t, func() error {
			for range 2 {
				one, two = min(one, measure(alone)), min(two, measure(l.User))
			}
			t.Logf("%s: %.4g on one host, %.4g on two", what, one, two)
			if !(math.Abs(two/one-1) <= 0.05) {
				return testenv.Mistimed("the %s differs by more than 5 %%", what)
			}
			return nil
		})
	}
	agree("RTT in ms", rttMs)
	agree("transfer time in s", func(u *harness.User) float64 { return offload(u, "600kB").Transfer.Value.Seconds() })
}

func reachFarNode(t *testing.T, l *lab) {
	if got := l.Try("exec", far, "--", "sh", "-c", "uname -n; exit 7"); got.Stdout != far+"\n" || got.Code != 7 {
		t.Errorf("exec gives %+v", got)
	}

	// Debian reaches awk through /etc/alternatives.
	testenv.Program(t, "awk")
	l.Do("exec", far, "--", "awk", "BEGIN {}")

	l.Do("cp", l.Write("note.txt", "across the hosts"), far+":/tmp")
	back := t.TempDir()
	l.Do("cp", far+":/tmp/note.txt", back)
	if text, err := os.ReadFile(filepath.Join(back, "note.txt")); string(text) != "across the hosts" {
		t.Errorf("the file came back as %q, %v", text, err)
	}

	// A ping with names, at the full MTU, that must not be fragmented.
	testenv.Program(t, "ping")
	fullSize := strconv.Itoa(1450 - 28)
	testenv.Eventually(t, "a full-sized echo", func() bool {
		return l.Try("exec", far, "--", "ping", "-c1", "-W5", "-Mdo", "-s"+fullSize, near).Code == 0
	})

	captured := make(chan harness.Outcome)
	go func() { captured <- l.Try("capture", far, "--count", "2", "--write", "-") }()
	var capture harness.Outcome
	testenv.Eventually(t, "the capture", func() bool {
		rttMs(l.User)
		select {
		case capture = <-captured:
			return true
		default:
			return false
		}
	})
	reader, err := pcapgo.NewNgReader(strings.NewReader(capture.Stdout), pcapgo.DefaultNgReaderOptions)
	if err == nil {
		_, _, err = reader.ReadPacketData()
	}
	if err != nil {
		t.Errorf("the capture does not read: %v\n%s", err, capture.Stderr)
	}

	// Both hosts must route round a failure for the echo to come back.
	l.Do("fail", harness.Ask[action.PathAnswer](l.User, "path", near, far).Hops[1])
	testenv.Eventually(t, "an echo round the failed node", func() bool { return !math.IsInf(rttMs(l.User), 1) })
}

func cutOff(t *testing.T, l *lab, out string) {
	// This task is on the far host for as long as the test lasts.
	l.Do("inject", "--from", far, "--to", far, "--size", "1kB", "--compute", "30m", "--deadline", "1h")
	testenv.Eventually(t, "the task to be counted", func() bool { return harness.Ask[action.StatusAnswer](l.User, "status").Tasks.Pending == 1 })
	l.script("cut", "2")
	testenv.Eventually(t, "the host to be reported as lost", func() bool {
		status := harness.Ask[action.StatusAnswer](l.User, "status")
		return slices.Equal(status.LostHosts, []string{"host2"}) && slices.Contains(status.Failed, far)
	})
	if got := l.Try("exec", far, "--", "true"); got.Code == 0 || !strings.Contains(got.Stderr, "host2") {
		t.Errorf("exec on the lost host gives %+v", got)
	}
	l.Do("exec", near, "--", "true")
	l.awaitNoWorker("2")

	l.Do("down")
	l.checkNothingLeft()
	summary, err := results.ReadSummary(out)
	if err != nil {
		t.Fatal(err)
	}
	if f := summary.Fidelity; f.OK || !strings.Contains(fmt.Sprint(f.Flaws), "host2 was lost") {
		t.Errorf("the fidelity is %+v", f)
	}
	if tasks := summary.Tasks; tasks.OnTime < 2 || tasks.Failed != 1 {
		t.Errorf("the tasks are %+v", tasks)
	}
}
