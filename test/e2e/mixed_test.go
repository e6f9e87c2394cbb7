//go:build linux

package e2e

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// mixedTrio returns a scenario in which only sat-0-0 names an image.
func mixedTrio(t *testing.T) string {
	testenv.Docker(t)
	image := "testbed-test-" + strings.ToLower(rand.Text())
	command := exec.Command("docker", "import", "-", image)
	command.Stdin = bytes.NewReader(testenv.BusyboxArchive(t, "own image\n"))
	if out, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Cleanup(func() { dockerSays(t, "rmi", image) })
	return trio + fmt.Sprintf("nodes: [{match: sat-0-0, image: %s}, {match: sat-*, memory: 128MB}]\n", image)
}

func TestOnlyNodesWithAnImageRunOnDocker(t *testing.T) {
	scenario := mixedTrio(t)
	testenv.Program(t, "ping")
	u := harness.New(t)
	out := u.Up("native", scenario, "--set", "scheduler=local")
	run := stateOf(u, "trio")
	names := dockerSays(t, "ps", "--all", "--format", "{{.Names}}", "--filter", "label="+statedir.Label+"="+run.ID)
	if agents := agentsOf(run.ID); names != "testbed-"+run.ID+"-sat-0-0" || len(agents) != 4 {
		t.Fatalf("the containers are %q, and the nodes %v", names, agents)
	}
	if own, host := u.Try("exec", "sat-0-0", "--", "cat", "/mark"), u.Try("exec", "sat-0-1", "--", "cat", "/mark"); own.Stdout != "own image\n" || host.Code != 1 {
		t.Errorf("the image's file: %+v with it, and %+v without", own, host)
	}
	checkPing(u, "sat-0-0", "sat-0-1", 0.05)

	for node, other := range map[string]string{"sat-0-0": "sat-0-1", "sat-0-1": "sat-0-0"} {
		if row := finishedTask(u, "--from", node, "--to", other, "--size", "100kB", "--compute", "1ms"); row.Status != record.OnTime || row.Hops != 1 {
			t.Errorf("a task from %s: %+v", node, row)
		}
		u.Do("cp", u.Write("note", node), node+":/in")
		u.Do("cp", node+":/in/note", node)
		if text, _ := os.ReadFile(filepath.Join(u.Dir, node, "note")); string(text) != node {
			t.Errorf("the file came back from %s as %q", node, text)
		}
		if hog := u.Try("exec", node, "--", "dd", "if=/dev/zero", "of=/dev/null", "bs=256M", "count=1"); hog.Code != 137 {
			t.Errorf("a program above the memory limit of %s: %+v", node, hog)
		}
	}

	// The echoes outlast the capture, whenever that begins.
	inBackground(u, "exec", "sat-0-1", "--", "ping", "-c", "600", "-i", "0.1", "sat-0-0")
	packets, err := pcapgo.NewNgReader(strings.NewReader(u.Do("capture", "sat-0-0", "--count", "1", "--write", "-")), pcapgo.DefaultNgReaderOptions)
	if err == nil {
		_, _, err = packets.ReadPacketData()
	}
	if err != nil {
		t.Errorf("the capture in the container: %v", err)
	}

	u.Do("down")
	expectNothingLeft(t, u, "docker", run)
	summary, err := results.ReadSummary(out)
	died := slices.ContainsFunc(summary.Fidelity.Flaws, func(flaw record.Flaw) bool { return strings.Contains(flaw.Cause, "died") })
	if err != nil || summary.Run.Runtime != "native+docker" || died {
		t.Errorf("the summary has %+v and %+v: %v", summary.Run, summary.Fidelity, err)
	}
}

func TestAMixedRunIsCleanedUpAfterALoss(t *testing.T) {
	scenario := mixedTrio(t)
	socket := filepath.Join(shortTempDir(t), "sock")
	cut := relayEngine(t, socket)
	u := harness.New(t)
	u.Env = []string{"DOCKER_HOST=unix://" + socket}
	file := u.Write("trio.yaml", scenario)
	refused := func(want string, flags ...string) {
		t.Helper()
		if up := u.Try(append([]string{"up", file, "--runtime", "native", "--detach"}, flags...)...); up.Code != 1 || !strings.Contains(up.Stderr, want) {
			t.Errorf("want %q, got %+v", want, up)
		}
	}
	refused(`nodes sat-0-0: the engine has no image "testbed-test-absent"`, "--set", "nodes.0.image=testbed-test-absent")

	t.Log("the orchestrator is killed")
	u.Up("native", scenario)
	run := stateOf(u, "trio")
	if err := syscall.Kill(run.PID, syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the nodes to end", func() bool { return len(agentsOf(run.ID)) == 0 })
	u.Do("down")
	expectNothingLeft(t, u, "docker", run)

	t.Log("the engine goes away")
	up := startUp(t, u.Command(t.Context(), "up", file, "--runtime", "native", "--out", "out"))
	up.awaitRunning(t, u)
	run = stateOf(u, "trio")
	cut()
	if code, said := up.wait(t), up.output.String(); code != 1 || !strings.Contains(said, "using the native+docker runtime") || !strings.Contains(said, "went away") {
		t.Errorf("exit code %d:\n%s", code, said)
	}
	if agents := agentsOf(run.ID); len(agents) > 0 {
		t.Errorf("these nodes outlived the run: %v", agents)
	}
	refused("takes Docker on any runtime, but no Docker engine answers", "--name", "another")
	relayEngine(t, socket)
	u.Do("down")
	expectNothingLeft(t, u, "docker", run)
}
