//go:build linux

package container

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// The test binary is the node program, with fakeAgent as its agent.
func TestMain(m *testing.M) {
	if code, ok := entry.Run(fakeAgent); ok {
		os.Exit(code)
	}
	os.Exit(m.Run())
}

// fakeAgent idles, and obeys files that a test creates in the node.
func fakeAgent(_, _ string) int {
	for deadline := time.Now().Add(10 * time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if _, err := os.Stat("/tmp/panic"); err == nil {
			panic("asked to")
		}
		if os.Remove("/tmp/run") == nil {
			err := exec.Command("sh", "-c", "exit 7").Run()
			_ = os.WriteFile("/tmp/ran", []byte(fmt.Sprint(err)), 0o644)
		}
	}
	return 0
}

type fixture struct {
	Runtime
	dir    *statedir.Dir
	exited chan string
}

func open(t testing.TB, name string) fixture {
	t.Helper()
	testenv.Root(t)
	if name == Docker {
		testenv.Docker(t)
	}
	t.Setenv(statedir.RootVariable, t.TempDir())
	dir, err := statedir.Create(t.Context(), "test")
	if err != nil {
		t.Fatal(err)
	}
	f := fixture{dir: dir, exited: make(chan string, 16)}
	f.Runtime, err = Open(t.Context(), name, Options{
		Dir:    dir,
		Hosts:  []Host{{netip.MustParseAddr("10.1.2.3"), []string{"sat-1-2", "bad name\n10.9.9.9 evil", "ONEWEB-0012"}}, {netip.MustParseAddr("fd00::3"), []string{"sat-1-2"}}},
		Exited: func(node string, cause error) { f.exited <- fmt.Sprint(node, ": ", cause) },
		Failed: func(cause error) { t.Error(cause) },
	})
	if err != nil {
		t.Fatal(errors.Join(err, dir.Close()))
	}
	t.Cleanup(func() {
		if err := errors.Join(f.Close(nil), dir.Close()); err != nil {
			t.Error(err)
		}
		if r, ok := f.Runtime.(*docker); ok {
			_ = exec.Command("docker", "rmi", r.image).Run()
		}
	})
	return f
}

func (f fixture) start(t testing.TB, spec Spec) Node {
	t.Helper()
	node, err := f.Start(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	return node
}

// shell returns the output of a script that must succeed.
func shell(t testing.TB, node Node, script string) string {
	t.Helper()
	var out bytes.Buffer
	code, err := node.Exec(t.Context(), execio.Command{Args: []string{"sh", "-ec", script}, Stdout: &out, Stderr: &out})
	if code != 0 || err != nil {
		t.Fatalf("%s: code %d, %v\n%s", script, code, err, &out)
	}
	return strings.TrimSpace(out.String())
}

func expect(t testing.TB, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestRuntimes(t *testing.T) {
	for _, name := range []string{Native, Docker} {
		t.Run(name, func(t *testing.T) {
			f := open(t, name)
			node := f.start(t, Spec{Name: "sat-0-0"})
			for _, test := range []struct {
				name string
				run  func(*testing.T, fixture, Node)
			}{
				{"isolation", testIsolation}, {"streams", testStreams}, {"terminal", testTerminal},
				{"slow reader", testSlowReader}, {"cancel", testCancel}, {"copy", testCopy}, {"settings", testSettings}, {"death", testDeath},
			} {
				t.Run(test.name, func(t *testing.T) { test.run(t, f, node) })
			}
		})
	}
}

func testIsolation(t *testing.T, f fixture, node Node) {
	for _, kind := range NamespaceKinds {
		ours, _ := os.Readlink("/proc/self/ns/" + kind)
		if theirs, err := os.Readlink(fmt.Sprintf("/proc/%d/ns/%s", node.PID(), kind)); err != nil || theirs == ours {
			t.Errorf("the %s namespace is %q, as the host's: %v", kind, theirs, err)
		}
	}
	network, err := node.OpenNetNS()
	if err != nil {
		t.Fatal(err)
	}
	defer network.Close()
	inode, _ := os.Readlink(fmt.Sprintf("/proc/self/fd/%d", network.Fd()))
	const rawAndBind = "0000000000002400"
	expect(t, shell(t, node, `
		readlink /proc/self/ns/net; uname -n; echo "$TESTBED_NODE,$GOMAXPROCS"
		getent hosts ONEWEB-0012 | awk '{print $1, $2}'; getent hosts evil || echo unknown
		getent ahosts sat-1-2 | awk '/STREAM/ {print $1}' | sort
		cat /proc/1/status /proc/self/status | awk '/^(CapEff|CapBnd|NoNewPrivs)/ {printf "%s ", $2}'; echo
		for path in /usr /etc/hosts /.testbed/node /.testbed/shared /proc/sys/kernel/hostname; do
			if [ -w $path ] || [ ! -e $path ]; then echo wrong $path; fi
		done
		for path in /etc/shadow /run/docker.sock `+f.dir.Path("")+`; do
			if [ -e $path ]; then echo visible $path; fi
		done
		mkdir /data; echo hello >/data/file; cat /data/file`),
		inode+"\nsat-0-0\nsat-0-0,\n10.1.2.3 sat-1-2\nunknown\n10.1.2.3\nfd00::3\n"+strings.Repeat(rawAndBind+" "+rawAndBind+" 1 ", 2)+"\nhello")

	usage, err := node.Usage(t.Context())
	if err != nil || usage.CPU <= 0 || usage.Memory <= 0 {
		t.Errorf("usage %+v, %v", usage, err)
	}
}

func testSettings(t *testing.T, f fixture, _ Node) {
	writable, config := t.TempDir(), filepath.Join(t.TempDir(), "app.conf")
	if err := errors.Join(os.WriteFile(config, []byte("setting"), 0o600), os.Chown(config, 1234, 1234), os.Chown(writable, 1234, 1234)); err != nil {
		t.Fatal(err)
	}
	node := f.start(t, Spec{
		Name: "gs-a", CPUs: 0.9, Memory: 256 << 20, NetAdmin: true, AgentRunsCommands: true,
		Mounts: []Mount{{t.TempDir(), "/data/out", true}, {writable, "/data/out/", false}, {t.TempDir(), "/data", false}, {config, "/etc/app/app.conf", true}},
	})
	testenv.Program(t, "ip")
	expect(t, shell(t, node, `
		cp /etc/app/app.conf /data/out/copy; [ -w /etc/app/app.conf ] || echo read-only
		ip address add 10.0.0.1/32 dev lo
		(sleep 0.1 >/dev/null 2>&1 &)
		touch /tmp/run; until [ -s /tmp/ran ]; do sleep 0.05; done; cat /tmp/ran`), "read-only\nexit status 7")
	awaitAlone(t, node)
	text, _ := os.ReadFile(filepath.Join(writable, "copy"))
	expect(t, string(text), "setting")

	if quota := readCgroup(t, node.PID(), "cpu", "cpu.cfs_quota_us", "cpu.max"); !strings.HasPrefix(quota, "90000") {
		t.Errorf("the CPU quota is %q", quota)
	}
	expect(t, readCgroup(t, node.PID(), "memory", "memory.limit_in_bytes", "memory.max"), fmt.Sprint(256<<20))
	code, err := node.Exec(t.Context(), execio.Command{Args: []string{"dd", "if=/dev/zero", "of=/dev/null", "bs=512M", "count=1"}})
	if code != 137 || err != nil {
		t.Errorf("a program above the memory limit: code %d, %v", code, err)
	}
}

// readCgroup reads a process's setting under its name in cgroup v1, or else in v2.
func readCgroup(t *testing.T, pid int, controller, v1, v2 string) string {
	t.Helper()
	membership, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cgroup", pid))
	for line := range strings.Lines(string(membership)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		path := filepath.Join("/sys/fs/cgroup", fields[2], v2)
		if strings.Contains(","+fields[1]+",", ","+controller+",") {
			path = filepath.Join("/sys/fs/cgroup", fields[1], fields[2], v1)
		}
		if text, err := os.ReadFile(path); err == nil {
			return strings.TrimSpace(string(text))
		}
	}
	t.Fatalf("no %s cgroup in\n%s", controller, membership)
	return ""
}

func testDeath(t *testing.T, f fixture, node Node) {
	// The node ends under the command, which may report that.
	_, _ = node.Exec(t.Context(), execio.Command{Args: []string{"touch", "/tmp/panic"}})
	for {
		select {
		case notice := <-f.exited:
			if strings.HasPrefix(notice, "gs-a") {
				continue // the memory test may have taken its agent along
			}
			expect(t, notice, "sat-0-0: its agent exited with code 2: panic: asked to")
		case <-time.After(time.Minute):
			t.Fatal("no notice of the agent's death")
		}
		break
	}
	if _, err := node.Exec(t.Context(), execio.Command{Args: []string{"true"}}); err == nil || !strings.Contains(err.Error(), "not running") {
		t.Errorf("a command in a dead node: %v", err)
	}
}

func TestNativeCommandLeavesDaemon(t *testing.T) {
	f := open(t, Native)
	node := f.start(t, Spec{Name: "sat-0-0"})
	expect(t, shell(t, node, "sleep 600 & echo done"), "done")
	if err := f.Close(nil); err != nil {
		t.Fatal(err)
	}
	if _, err := node.OpenNetNS(); err == nil {
		t.Error("the node outlived its runtime")
	}
	if len(f.exited) > 0 {
		t.Errorf("Close was reported as a death: %s", <-f.exited)
	}
}

func TestImageIsCachedAndRunsAlone(t *testing.T) {
	f := open(t, Docker)
	r := f.Runtime.(*docker)
	before, err := r.engine.ImageID(t.Context(), r.image)
	if err != nil {
		t.Fatal(err)
	}
	tag, err := Image(t.Context(), r.engine)
	after, _ := r.engine.ImageID(t.Context(), tag)
	if err != nil || after != before {
		t.Errorf("the same binary gave image %s, then %s: %v", before, after, err)
	}
	out, err := exec.Command("docker", "run", "--rm", "--network", "none", tag, entry.Word, entry.JobIdentify).CombinedOutput()
	if err != nil || !bytes.Contains(out, []byte(`"policies"`)) {
		t.Errorf("the image does not run without mounts: %v\n%s", err, out)
	}
	if _, err := f.Start(t.Context(), Spec{Name: "sat-0-0", Image: "testbed-test-absent"}); err == nil || !strings.Contains(err.Error(), "docker pull") {
		t.Errorf("a missing image: %v", err)
	}
}
