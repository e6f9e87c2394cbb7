//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/docker/docker/api/types/system"
	"github.com/docker/docker/pkg/stdcopy"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// mockEngine answers as Docker does, but runs nothing.
type mockEngine struct {
	info           system.Info
	refusal        string // of a new container, with this status
	refusalStatus  int
	state, lastLog string // of a started container

	containers atomic.Int32
}

var apiVersion = regexp.MustCompile(`^/v[\d.]+`)

func (m *mockEngine) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Api-Version", "1.41")
	w.Header().Set("Content-Type", "application/json")
	switch path := apiVersion.ReplaceAllString(r.URL.Path, ""); {
	case path == "/info":
		_ = json.NewEncoder(w).Encode(&m.info)
	case path == "/events":
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	case path == "/containers/create" && m.refusal != "":
		w.WriteHeader(m.refusalStatus)
		fmt.Fprintf(w, `{"message": %q}`, m.refusal)
	case path == "/containers/create":
		m.containers.Add(1)
		fmt.Fprint(w, `{"Id": "one"}`)
	case path == "/containers/one/json":
		fmt.Fprintf(w, `{"State": %s}`, m.state)
	case path == "/containers/one/logs":
		fmt.Fprint(stdcopy.NewStdWriter(w, stdcopy.Stderr), m.lastLog)
	case path == "/containers/json" && m.containers.Load() > 0:
		fmt.Fprint(w, `[{"Id": "one"}]`)
	case path == "/containers/json":
		fmt.Fprint(w, `[]`)
	case r.Method == http.MethodDelete:
		m.containers.Add(-1)
	default: // a ping, the image, a start
		fmt.Fprint(w, `{}`)
	}
}

// serve returns the engine's address, and a way to stop it early.
func (m *mockEngine) serve(t *testing.T) (host string, stop func()) {
	listener, err := net.Listen("unix", filepath.Join(shortTempDir(t), "sock"))
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: m}
	go func() { _ = server.Serve(listener) }()
	stop = func() { server.Close() }
	t.Cleanup(stop)
	return "unix://" + listener.Addr().String(), stop
}

func TestAnEngineThatCannotWorkIsPassedOver(t *testing.T) {
	testenv.Root(t)
	for name, c := range map[string]struct {
		engine *mockEngine
		cause  string
	}{
		"snap": {&mockEngine{
			info:    system.Info{DockerRootDir: "/var/snap/docker/common/var-lib-docker"},
			refusal: "bind source path does not exist", refusalStatus: http.StatusBadRequest,
		}, "is a snap.*bind source path does not exist"},
		"SELinux": {&mockEngine{
			info:  system.Info{SecurityOptions: []string{"name=seccomp,profile=default", "name=selinux"}},
			state: `{"ExitCode": 1}`, lastLog: "exec /.testbed/node: permission denied\n",
		}, "uses SELinux.*permission denied"},
		"a policy plugin":   {&mockEngine{refusal: "denied by plugin", refusalStatus: http.StatusForbidden}, "trial container failed.*denied by plugin"},
		"a virtual machine": {&mockEngine{state: fmt.Sprintf(`{"Running": true, "Pid": %d}`, os.Getpid())}, "not among this host's"},
		"Docker Desktop":    {&mockEngine{info: system.Info{OperatingSystem: "Docker Desktop"}}, "it is Docker Desktop"},
		"rootless":          {&mockEngine{info: system.Info{SecurityOptions: []string{"name=rootless"}}}, "it is rootless"},
		"remapped users":    {&mockEngine{info: system.Info{SecurityOptions: []string{"name=userns"}}}, "userns-remap"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			host, stop := c.engine.serve(t)
			u := harness.New(t)
			u.Env = []string{"DOCKER_HOST=" + host}
			file := u.Write("trio.yaml", trio)
			expect := func(code int, pattern string, args ...string) {
				t.Helper()
				if got := u.Try(args...); got.Code != code || !regexp.MustCompile(pattern).MatchString(got.Stderr+got.Stdout) {
					t.Errorf("testbed %q: want exit %d and %q, got %+v", args, code, pattern, got)
				}
			}
			expect(0, `runtime +native \(.*`+c.cause, "doctor")
			expect(1, `problem +runtime .*`+c.cause+`.*\n.*--runtime native`, "doctor", "--runtime", "docker")
			expect(1, c.cause+".*--runtime native", "up", file, "--runtime", "docker", "--out", "out")
			expect(1, "an image.*"+c.cause, "up", file, "--set", "nodes=[{match: sat-0-0, image: mine}]", "--out", "out")
			expect(1, "an image.*"+c.cause, "up", file, "--set", "nodes=[{match: sat-0-0, image: mine}]", "--runtime", "native", "--out", "out")
			expect(0, "^using the native runtime: .*"+c.cause, "up", file, "--out", "out", "--detach")
			stop() // the run has no more use for it
			u.Do("down")
			left, _ := filepath.Glob(filepath.Join(u.StateDir, "*.run"))
			if len(left) > 0 || c.engine.containers.Load() != 0 {
				t.Errorf("left %q and %d containers", left, c.engine.containers.Load())
			}
		})
	}
}

func TestAWorkingEngineIsTakenAndNamedFirst(t *testing.T) {
	testenv.Docker(t)
	u := harness.New(t)
	if said := u.Do("doctor"); !strings.Contains(said, "docker (a Docker engine answers)") {
		t.Errorf("doctor:\n%s", said)
	}
	up := u.Try("up", u.Write("trio.yaml", trio), "--detach")
	if up.Code != 0 || !regexp.MustCompile(`^using the docker runtime: .*\nstarting 4 nodes will take an estimated \d+ s; with --runtime native`).MatchString(up.Stderr) {
		t.Fatalf("%+v", up)
	}
	run := stateOf(u, "trio")
	if agents := agentsOf(run.ID); len(agents) != 4 {
		t.Errorf("the nodes are %v", agents)
	}
	u.Do("down")
	expectNothingLeft(t, u, "docker", run)
}
