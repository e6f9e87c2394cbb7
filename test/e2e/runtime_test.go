//go:build linux

package e2e

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

const ownSoftware = trio + `
nodes:
  - match: sat-0-0
    command: [sh, -c, 'echo "$TESTBED_NODE" >/data/started']
    mounts: ["data:/data"]
    cpus: 0.9
    memory: 128MB
`

func TestOwnSoftwareOnBothRuntimes(t *testing.T) {
	testenv.Programs(t, "awk", "ping", "traceroute")
	for _, runtime := range []string{"native", "docker"} {
		t.Run(runtime, func(t *testing.T) {
			u := harness.New(t)
			if err := os.Mkdir(filepath.Join(u.Dir, "data"), 0o755); err != nil {
				t.Fatal(err)
			}
			u.Up(runtime, ownSoftware)
			run := stateOf(u, "trio")
			testenv.Eventually(t, "the scenario's command to write to its mount", func() bool {
				text, _ := os.ReadFile(filepath.Join(u.Dir, "data", "started"))
				return string(text) == "sat-0-0\n"
			})
			agent, _ := os.ReadFile(fmt.Sprintf("/proc/%d/exe", agentOf(t, run, "sat-0-1")))
			if small, err := os.ReadFile(harness.Binary() + "-node"); err != nil || !bytes.Equal(agent, small) {
				t.Errorf("nodes do not run the testbed-node beside the binary:\n%s", u.Do("doctor"))
			}

			script := "cat; ping -c 1 -W 30 sat-0-2 >/dev/null && traceroute -q 1 -w 30 sat-0-2 | awk 'NR > 1 {print $2}'; exit 3"
			command := u.Command(t.Context(), "exec", "sat-0-1", "--", "sh", "-c", script)
			command.Stdin = strings.NewReader("input\n")
			if out, _ := command.CombinedOutput(); string(out) != "input\nsat-0-2\n" || command.ProcessState.ExitCode() != 3 {
				t.Errorf("exec: exit code %d, output %q", command.ProcessState.ExitCode(), out)
			}
			checkShell(t, u)

			content := rand.Text()
			u.Do("cp", u.Write("model.bin", content), "sat-0-1:/models")
			u.Do("cp", "sat-0-1:/models", "back")
			if text, _ := os.ReadFile(filepath.Join(u.Dir, "back", "models", "model.bin")); string(text) != content {
				t.Errorf("the file came back as %q", text)
			}

			if hog := u.Try("exec", "sat-0-0", "--", "dd", "if=/dev/zero", "of=/dev/null", "bs=256M", "count=1"); hog.Code != 137 {
				t.Errorf("a program above the memory limit: %+v", hog)
			}
			if runtime == "native" && len(cgroupsOf(run.ID)) == 0 {
				t.Error("the search for leftovers does not see the cgroups of a live run")
			}
			u.Do("down")
			expectNothingLeft(t, u, runtime, run)
		})
	}
}

// checkShell types at a shell in a node from a terminal, and resizes that.
func checkShell(t *testing.T, u *harness.User) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	command := u.Command(ctx, "exec", "-t", "sat-0-1", "--", "sh")
	terminal, err := pty.StartWithSize(command, &pty.Winsize{Rows: 31, Cols: 97})
	if err != nil {
		t.Fatal(err)
	}
	defer terminal.Close()
	var screen bytes.Buffer
	answer := func(keys, want string) {
		fmt.Fprint(terminal, keys)
		for !strings.Contains(screen.String(), want) {
			if _, err := io.CopyN(&screen, terminal, 1); err != nil {
				t.Fatalf("no %q on the screen:\n%s", want, &screen)
			}
		}
	}
	answer("", "# ")
	answer("echo $(uname -n) $(stty size)\r", "sat-0-1 31 97")
	if err := pty.Setsize(terminal, &pty.Winsize{Rows: 40, Cols: 120}); err != nil {
		t.Fatal(err)
	}
	answer("until stty size | grep '^40'; do sleep 0.05; done\r", "40 120")
	fmt.Fprint(terminal, "exit 5\r")
	if _ = command.Wait(); command.ProcessState.ExitCode() != 5 {
		t.Errorf("the shell's exit code is %d", command.ProcessState.ExitCode())
	}
}

// TestAnUnprivilegedUserRunsALoneBinary also covers nodes that run the whole
// testbed binary, since no testbed-node lies beside the copy.
func TestAnUnprivilegedUserRunsALoneBinary(t *testing.T) {
	testenv.Root(t)
	const nobody = 65534
	home := shortTempDir(t)
	binary := filepath.Join(home, "lone")
	if out, err := exec.Command("install", harness.Binary(), binary).CombinedOutput(); err != nil || os.Chown(home, nobody, nobody) != nil {
		t.Fatalf("%v: %s", err, out)
	}
	as := func(program string, args ...string) (string, error) {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
		defer cancel()
		command := exec.CommandContext(ctx, program, args...)
		command.Dir, command.Env = home, []string{"XDG_RUNTIME_DIR=" + home}
		command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		out, err := command.CombinedOutput()
		return string(out), err
	}
	if out, err := as(testenv.Program(t, "unshare"), "--user", "--map-root-user", "--net", "true"); err != nil {
		testenv.Lacking(t, "needs user namespaces: %s", out)
	}
	do := func(want string, args ...string) {
		t.Helper()
		if out, err := as(binary, args...); err != nil || !strings.Contains(out, want) {
			t.Fatalf("testbed %q: %v; want %q in\n%s", args, err, want, out)
		}
	}
	u := &harness.User{T: t, Dir: home, StateDir: filepath.Join(home, "testbed")}
	file := u.Write("trio.yaml", trio+`nodes: [{match: sat-0-0, mounts: ["trio.yaml:/etc/trio.yaml:ro"]}]`)
	if err := os.Chown(file, nobody, nobody); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = as(binary, "down", "--all") })

	do("a user namespace", "doctor")
	if out, _ := as(binary, "up", file, "--runtime", "docker"); !strings.Contains(out, "sudo") {
		t.Errorf("the docker runtime without root: %s", out)
	}
	if out, _ := as(binary, "up", file, "--runtime", "native", "--set", "nodes.0.image=mine"); !strings.Contains(out, "an image") || !strings.Contains(out, "sudo") {
		t.Errorf("an image without root: %s", out)
	}
	do("on the native runtime", "up", file, "--set", "scheduler=local", "--detach", "--out", "out")
	run := stateOf(u, "trio")
	do(`"status": "on_time"`, "inject", "--from", "sat-0-0", "--to", "sat-0-1", "--size", "1MB", "--compute", "10ms", "--wait", "--json")
	do("name: trio", "exec", "-t", "sat-0-0", "--", "sh", "-c", "cat /etc/trio.yaml")
	t.Run("a node's programs may open raw sockets", func(t *testing.T) {
		testenv.Program(t, "ping")
		if out, err := as(binary, "exec", "sat-0-0", "--", "ping", "-c", "1", "-W", "30", "sat-0-2"); err != nil {
			t.Errorf("ping: %v\n%s", err, out)
		}
	})
	do("Results are in", "down")
	expectNothingLeft(t, u, "native", run)
}

// awaitOSPF waits until a station reaches a satellite, with its first hop through another.
func awaitOSPF(t *testing.T, u *harness.User, to string, via ...string) {
	t.Helper()
	address := harness.Ask[action.NodeAnswer](u, "node", to).Address
	testenv.Eventually(t, fmt.Sprintf("a route to %s through %v", to, via), func() bool {
		routes := harness.Ask[action.RoutesAnswer](u, "routes", "gs-kourou").Routes
		if !slices.ContainsFunc(routes, func(r action.Route) bool { return r.Prefix == address+"/32" && slices.Contains(via, r.Via) }) {
			time.Sleep(500 * time.Millisecond)
			return false
		}
		return echoReturns(u, "gs-kourou", to)
	})
}

func TestBIRDConvergesAndAgainAfterAHandover(t *testing.T) {
	testenv.Root(t)
	testenv.Program(t, "bird")
	u := harness.New(t)
	u.Do("up", testenv.Repo("examples", "bird.yaml"), "--runtime", "native", "--detach")
	// The station changes from sat-2-3 to sat-0-0, which a slow machine may miss.
	awaitOSPF(t, u, "sat-2-0", "sat-2-3", "sat-0-0")
	awaitOSPF(t, u, "sat-2-0", "sat-0-0")
}

func TestBIRDRunsFromItsImage(t *testing.T) {
	testenv.Docker(t)
	testenv.Program(t, "bird")
	image := "testbed-bird-" + strings.ToLower(rand.Text())
	if out, err := exec.Command(testenv.Repo("images", "bird", "build"), image).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Cleanup(func() { dockerSays(t, "rmi", image) })
	u := harness.New(t)
	file := u.Write("bird.yaml", trio+fmt.Sprintf("routing: none\nnodes: [{match: sat-*, image: %s, command: [bird, -f]}]", image))
	u.Do("up", file, "--detach")
	testenv.Eventually(t, "two OSPF neighbours", func() bool {
		return strings.Count(u.Try("exec", "sat-0-0", "--", "birdc", "show", "ospf", "neighbors").Stdout, "Full") == 2
	})
	// The image has no tool for this.
	u.Do("cp", "sat-0-0:/etc/bird/bird.conf", ".")
	if shell := u.Try("exec", "sat-0-0", "--", "sh"); shell.Code != 127 {
		t.Errorf("a shell that the image lacks: %+v", shell)
	}
}
