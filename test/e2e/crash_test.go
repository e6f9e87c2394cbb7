//go:build linux

package e2e

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// TestKillsLeaveNothing kills the orchestrator during bring-up, the run and
// teardown. TESTBED_KILLS sets how often, over both runtimes.
func TestKillsLeaveNothing(t *testing.T) {
	kills, err := strconv.Atoi(cmp.Or(os.Getenv("TESTBED_KILLS"), "4"))
	if err != nil || kills < 2 {
		t.Fatalf("TESTBED_KILLS must be a number from 2 up: %v", err)
	}
	victim := trio + `
workloads: [{name: work, region: world, interval: 100ms, size: 100kB, compute: 50ms, deadline: 10s}]
nodes: [{match: sat-0-0, cpus: 1, memory: 256MB}]
slot: 100ms
`
	for seed, runtime := range []string{"native", "docker"} {
		t.Run(runtime, func(t *testing.T) {
			u := harness.New(t)
			began := time.Now()
			u.Up(runtime, trio, "--name", "neighbour")
			life := time.Since(began)*3/2 + 500*time.Millisecond // about that of a victim
			neighbour := stateOf(u, "neighbour")
			bystander := ""
			if runtime == "docker" {
				bystander = startBystander(t, neighbour)
			}

			file := u.Write("victim.yaml", victim)
			random := rand.New(rand.NewPCG(uint64(seed), 1))
			var killed []statedir.Info
			for attempt, count := 0, (kills+seed)/2; len(killed) < count; attempt++ {
				out := filepath.Join(u.Dir, fmt.Sprint("out", attempt))
				up := startUp(t, u.Command(t.Context(), "up", file, "--runtime", runtime, "--name", "victim", "--duration", "500ms", "--out", out))
				// One moment from each equal part of the life, so that few kills still cover it.
				moment := time.Duration((float64(len(killed)) + random.Float64()) / float64(count) * float64(life))
				began := time.Now()
				select {
				case <-time.After(moment):
					_ = up.Process.Kill()
				case <-up.ended:
				}
				if code := up.wait(t); code > 0 {
					t.Fatalf("the victim failed by itself:\n%s", &up.output)
				} else if code == 0 {
					life = min(life, time.Since(began)) * 9 / 10 // it ended before the kill, so kill earlier
					continue
				}
				run := stateIfAny(u, "victim")
				run.Name = "victim"
				killed = append(killed, run)
				t.Logf("kill %d after %v: run %q", len(killed), moment.Round(time.Millisecond), run.ID)
				if down := u.Try("down", "--name", "victim"); down.Code != 0 && !strings.Contains(down.Stderr, statedir.ErrNone.Error()) {
					t.Errorf("down: %s", down.Stderr)
				}
				expectNothingLeft(t, u, runtime, run)
				if results.IsFolder(out) { // else it died before it had any results
					u.Do("report", out)
				}
			}

			// A container that the engine was still creating would have appeared by now.
			for _, run := range killed {
				expectNothingLeft(t, u, runtime, run)
			}
			testenv.Eventually(t, "a packet to cross the other run", func() bool { return echoReturns(u, "sat-0-0", "sat-0-1") })
			if agents := agentsOf(neighbour.ID); len(agents) != 4 {
				t.Errorf("the other run has only %v", agents)
			}
			u.Do("down")
			expectNothingLeft(t, u, runtime, neighbour)
			if bystander != "" && dockerSays(t, "inspect", "--format", "{{.State.Running}}", bystander) != "true" {
				t.Error("the bystander was stopped")
			}
		})
	}
}

// startBystander starts a container that shares a run's image and nearly its name and labels.
func startBystander(t *testing.T, run statedir.Info) string {
	image := dockerSays(t, "inspect", "--format", "{{.Config.Image}}", "testbed-"+run.ID+"-sat-0-0")
	id := dockerSays(t, "run", "--detach", "--interactive", "--network", "none", "--name", "testbed-"+run.ID+"-bystander",
		"--label", "testbed.name=victim", image, "node-init", "unpack", "/tmp") // it waits for input
	t.Cleanup(func() { dockerSays(t, "rm", "--force", id) })
	return id
}

func TestNativeNodesDieWithTheOrchestrator(t *testing.T) {
	u := harness.New(t)
	out := u.Up("native", trio)
	run := stateOf(u, "trio")
	u.Do("inject", "--from", "sat-0-0", "--to", "sat-0-1", "--size", "1kB", "--compute", "10ms", "--deadline", "1s", "--wait")
	testenv.Eventually(t, "the task's row", func() bool {
		rows, _ := os.ReadFile(filepath.Join(out, "tasks.csv"))
		return strings.Contains(string(rows), "sat-0-1")
	})
	// A stopped agent cannot notice that it is alone.
	if err := syscall.Kill(agentOf(t, run, "sat-0-2"), syscall.SIGSTOP); err != nil {
		t.Fatal(err)
	}
	if err := syscall.Kill(run.PID, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the nodes to die", func() bool { return len(agentsOf(run.ID)) == 0 })
	u.Do("down")
	expectNothingLeft(t, u, "native", run)
	if summary, err := results.ReadSummary(out); err != nil || summary.Tasks.Created != 1 || summary.State != results.Failed || summary.Fidelity.OK {
		t.Errorf("the killed run's summary: %+v, %v", summary, err)
	}
}

func agentOf(t *testing.T, run statedir.Info, node string) int {
	t.Helper()
	pid := agentsOf(run.ID)[node]
	if pid == 0 {
		t.Fatalf("run %q has no agent for %s", run.ID, node)
	}
	return pid
}

func TestADeadAgentIsReportedAndItsTasksFail(t *testing.T) {
	u := harness.New(t)
	out := u.Up("native", trio)
	u.Do("inject", "--from", "sat-0-1", "--to", "sat-0-1", "--size", "1kB", "--compute", "30m", "--deadline", "50m")
	if err := syscall.Kill(agentOf(t, stateOf(u, "trio"), "sat-0-1"), syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the node and its task to count as failed, with the cause", func() bool {
		status := harness.Ask[action.StatusAnswer](u, "status")
		log, _ := os.ReadFile(filepath.Join(out, "run.log"))
		return slices.Contains(status.Failed, "sat-0-1") && status.Tasks.Failed == 1 && strings.Contains(string(log), "SIGKILL")
	})
	if exec := u.Try("exec", "sat-0-1", "--", "true"); exec.Code != 1 || !strings.Contains(exec.Stderr, "sat-0-1") {
		t.Errorf("exec in the dead node: %+v", exec)
	}
	if said := u.Do("down"); !strings.Contains(said, "the agent of sat-0-1 died") {
		t.Errorf("the summary does not tell:\n%s", said)
	}
}

func TestAFullDiskEndsTheRun(t *testing.T) {
	testenv.Root(t)
	disk := t.TempDir()
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=1m"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = syscall.Unmount(disk, syscall.MNT_DETACH) })
	u := harness.New(t)
	out := filepath.Join(disk, "out")
	up := startUp(t, u.Command(t.Context(), "up", u.Write("trio.yaml", trio+"slot: 20ms\n"), "--runtime", "native", "--out", out))
	up.awaitRunning(t, u)
	run := stateOf(u, "trio")

	filler, err := os.Create(filepath.Join(disk, "filler"))
	if err != nil {
		t.Fatal(err)
	}
	defer filler.Close()
	// The run frees a little whenever it replaces a file.
	testenv.Eventually(t, "the run to notice", func() bool {
		_, _ = filler.Write(make([]byte, 1<<20))
		return up.hasEnded()
	})
	if code := up.wait(t); code != 1 || !strings.Contains(up.output.String(), "no space left") {
		t.Errorf("exit code %d:\n%s", code, &up.output)
	}
	expectNothingLeft(t, u, "native", run)
	u.Do("report", out, "--out", filepath.Join(u.Dir, "report"))
}

// relayEngine serves the Docker engine at another socket until cut is called.
func relayEngine(t *testing.T, socket string) (cut func()) {
	engine := strings.TrimPrefix(cmp.Or(os.Getenv("DOCKER_HOST"), "/var/run/docker.sock"), "unix://")
	listener, err := net.Listen("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	var relays sync.WaitGroup
	relays.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			defer client.Close()
			server, err := net.Dial("unix", engine)
			if err != nil {
				t.Error(err)
				return
			}
			defer server.Close()
			relays.Go(func() { _, _ = io.Copy(server, client); server.Close() })
			relays.Go(func() { _, _ = io.Copy(client, server); client.Close() })
		}
	})
	cut = func() {
		listener.Close()
		relays.Wait()
	}
	t.Cleanup(cut)
	return cut
}

func TestAVanishedEngineEndsTheRun(t *testing.T) {
	testenv.Docker(t)
	socket := filepath.Join(shortTempDir(t), "sock")
	cut := relayEngine(t, socket)
	u := harness.New(t)
	u.Env = []string{"DOCKER_HOST=unix://" + socket}
	up := startUp(t, u.Command(t.Context(), "up", u.Write("trio.yaml", trio), "--out", "out"))
	up.awaitRunning(t, u)
	run := stateOf(u, "trio")

	cut()
	code := up.wait(t)
	if said := up.output.String(); code != 1 || !strings.Contains(said, "using the docker runtime") || !strings.Contains(said, "went away") {
		t.Errorf("exit code %d:\n%s", code, said)
	}
	if down := u.Try("down"); down.Code != 1 || !strings.Contains(down.Stderr, "Docker engine") {
		t.Errorf("down with no engine: %+v", down)
	}
	if said := u.Do("doctor"); !strings.Contains(said, "native (no local Docker engine answers)") {
		t.Errorf("auto with no engine:\n%s", said)
	}
	relayEngine(t, socket)
	u.Do("down")
	expectNothingLeft(t, u, "docker", run)
}
