package released

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// actions has every action with every argument, as a command and as a request's
// body, in which DIR is the user's folder. They leave the network as they found it.
var actions = []struct{ command, body string }{
	{"ping sat-0-0 gs-south --count 2 --interval 10ms", `{"from": "sat-0-0", "to": "gs-south", "count": 2, "interval": "10ms"}`},
	{"perf gs-south mission-center --duration 100ms", `{"from": "gs-south", "to": "mission-center", "duration": "100ms"}`},
	{"inject --from sat-0-1 --to sat-0-2 --size 1kB --compute 1ms --deadline 10s --wait",
		`{"from": "sat-0-1", "to": "sat-0-2", "size": "1kB", "compute": "1ms", "deadline": "10s", "wait": true}`},
	{"inject --from sat-0-1 --to sat-0-1 --file trace.csv --command cat", `{"from": "sat-0-1", "to": "sat-0-1", "file": "DIR/trace.csv", "command": ["cat"]}`},
	{"inject --trace trace.csv --wait", `{"trace": "DIR/trace.csv", "wait": true}`},
	{"exec sat-0-0 -- sh /tmp/loud.sh", `{"node": "sat-0-0", "command": ["sh", "/tmp/loud.sh"]}`},
	{"cp trace.csv sat-0-0:/tmp", `{"from": "DIR/trace.csv", "to": "sat-0-1:/tmp"}`},
	{"capture sat-0-0 sat-0-1 --write a.pcapng --count 1 --duration 50ms --snaplen 96",
		`{"node": "sat-0-0", "peer": "sat-0-1", "write": "DIR/b.pcapng", "count": 1, "duration": "50ms", "snaplen": 96}`},
	{"shape sat-0-0 sat-0-1 --rate 50Mbps --delay 20ms --jitter 2ms --loss 1% --one-way",
		`{"from": "sat-0-0", "to": "sat-0-1", "rate": "50Mbps", "delay": "20ms", "jitter": "2ms", "loss": "1%", "one_way": true}`},
	{"shape sat-0-0 sat-0-1 --reset", `{"from": "sat-0-0", "to": "sat-0-1", "reset": true}`},
	{"pin sat-0-0 sat-0-2 --via sat-0-1", `{"from": "sat-0-0", "to": "sat-0-2", "via": "sat-0-1"}`},
	{"pin sat-0-0 sat-0-2 --reset", `{"from": "sat-0-0", "to": "sat-0-2", "reset": true}`},
	{"gap 200ms", `{"gap": "200ms"}`},
	{"fail sat-0-2 sat-0-3 --link", `{"node": ["sat-0-2", "sat-0-3"], "link": true}`},
	{"recover sat-0-2 sat-0-3 --link", `{"node": ["sat-0-2", "sat-0-3"], "link": true}`},
	{"fail --share 25% --seed 3", `{"share": "25%", "seed": 3}`},
	{"recover --share 25% --seed 3", `{"share": "25%", "seed": 3}`},
	{"fail sat-0-2", `{"node": "sat-0-2"}`},
	{"recover --all", `{"all": true}`},
}

// questions are the actions that only read, as a command, a body and a query.
var questions = []struct{ command, body, query string }{
	{"status", `{}`, ""},
	{"path sat-0-0 sat-0-1", `{"from": "sat-0-0", "to": "sat-0-1"}`, "?from=sat-0-0&to=sat-0-1"},
	{"distance sat-0-0 sat-0-1", `{"from": "sat-0-0", "to": "sat-0-1"}`, "?from=sat-0-0&to=sat-0-1"},
	{"node sat-0-0", `{"node": "sat-0-0"}`, "?node=sat-0-0"},
	{"routes sat-0-0", `{"node": "sat-0-0"}`, "?node=sat-0-0"},
}

// TestRun observes one run through its commands, its socket, its web listener and an agent.
func TestRun(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	testenv.Program(t, "bash")
	f, u := observe(t), newUser(t, inputs)
	// What doctor finds, and so its exit code, depends on the host.
	f.addJSON("doctor --json", u.Try("doctor", "live.yaml", "--runtime", "native", "--json").Stdout)
	f.forget(".fix ")

	out := strings.TrimSpace(u.Do("up", "live.yaml", "--runtime", "native", "--name", "released", "--detach"))
	status := harness.Ask[struct{ Control, Web string }](u, "status", "--name", "released")
	socket := server{"socket", "http://run", u.Dir, &http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", status.Control)
		},
	}}}
	web := server{"web", strings.TrimSuffix(status.Web, "/"), u.Dir, &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}}

	u.Do("cp", u.Write("loud.sh", "echo out; echo error >&2; head -c 2000000 /dev/zero | tr '\\0' x\n"), "sat-0-0:/tmp")
	for _, action := range actions {
		name, rest, _ := strings.Cut(action.command, " ")
		f.addCommand(u, name+" --json "+rest)
	}
	for _, action := range actions {
		f.addRequest(socket, "POST", "/v1/"+strings.Fields(action.command)[0], action.body)
	}
	f.addAgent(u)

	u.Do("fail", "sat-0-2")
	for _, question := range questions {
		route := "/v1/" + strings.Fields(question.command)[0]
		f.addCommand(u, question.command+" --json")
		f.addRequest(socket, "POST", route, question.body)
		f.addRequest(socket, "GET", route+question.query, "")
		f.addRequest(web, "GET", route+question.query, "")
	}
	f.addRefusals(u, socket, web)
	f.addMetrics(web)

	f.addRequest(socket, "POST", "/v1/stop", "")
	f.addCommand(u, "down --all")
	for line := range strings.Lines(read(t, out, "events.jsonl")) {
		var event struct{ Action string }
		check(t, json.Unmarshal([]byte(line), &event))
		f.addJSON("events.jsonl "+event.Action, line)
	}
	// TestEmulatedResults has the measurements, which a run lacks until it has made them.
	f.forget(".fidelity.probe", ".fidelity.cpu_", ".fidelity.delayed_packets", "_p99_ms", "_mean_ms")
	f.forget(onlyUnderLoad...)
	f.keep("run.txt")
}

// TestRunWithAPolicy has what TestRun cannot: a built-in scheduler, and the command that ends a run.
func TestRunWithAPolicy(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	testenv.Program(t, "bash")
	f, u := observe(t), newUser(t, inputs)
	u.Do("up", "live.yaml", "--runtime", "native", "--set", "scheduler=phoenix", "--name", "released-policy", "--web", "off", "--detach")
	f.askAgent(u, "sat-0-0", "GET", "/v1/tasks/next", "")
	f.addCommand(u, "stop --json")
	f.keep("run-with-a-policy.txt")
}

// addRefusals needs sat-0-2 to have failed.
func (f facts) addRefusals(u *harness.User, socket, web server) {
	f.addCommand(u, "path sat-0-0 absent")
	f.addCommand(u, "path sat-0-0 sat-0-2")
	f.addCommand(u, "status --name absent")
	f.add("exec, of a program that exits with 7", fmt.Sprint("exit ", u.Try("exec", "sat-0-0", "--", "sh", "-c", "exit 7").Code))
	// As this is refused, a request that succeeds has no unknown field.
	f.addRequest(socket, "POST", "/v1/status", `{"absent": 1}`)
	f.addRequest(socket, "POST", "/v1/absent", "")
	f.addRequest(socket, "GET", "/v1/gap?gap=0s", "")
	f.addRequest(socket, "GET", "/v1/path?from=sat-0-0&to=sat-0-2", "")
	f.addRequest(web, "GET", "/v1/gap?gap=0s", "")
	f.addRequest(web, "POST", "/v1/gap", `{"gap": "0s"}`)

	plain := socket.request(f.t, "GET", "/v1/status", "")
	plain.Header.Set("Accept", "text/plain")
	response, err := socket.client.Do(plain)
	check(f.t, err)
	f.addResponse("socket GET /v1/status, accepting text/plain", response)
}

// addAgent plays an external scheduler. It leaves sat-0-0 with a queue.
func (f facts) addAgent(u *harness.User) {
	for _, decision := range []string{`{"to": "self"}`, `{"to": "self", "start_s": 500}`, `{"to": "ground"}`, `{"to": "sat-0-1"}`} {
		u.Do("inject", "--from", "sat-0-0", "--size", "1kB", "--compute", "5m", "--deadline", "20m")
		var task struct{ ID uint64 }
		check(f.t, json.Unmarshal([]byte(f.askAgent(u, "sat-0-0", "GET", "/v1/tasks/next", "")), &task))
		f.askAgent(u, "sat-0-0", "POST", fmt.Sprint("/v1/tasks/", task.ID), decision)
	}
	for _, route := range []string{"node", "battery", "energy?nodes=sat-0-1,sat-0-3", "forecast", "orbits", "tasks", "energy", "absent"} {
		f.askAgent(u, "sat-0-0", "GET", "/v1/"+route, "")
	}
	for _, route := range []string{"node", "tasks", "battery"} {
		f.askAgent(u, "gs-south", "GET", "/v1/"+route, "")
	}
}

var taskID = regexp.MustCompile(`/\d+$`)

// askAgent sends a request from inside a node, and returns the answer's body. Bash stands in for curl.
func (f facts) askAgent(u *harness.User, node, method, target, body string) string {
	request := fmt.Sprintf("%s %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", method, target, len(body), body)
	answer := u.Do("exec", node, "--", "bash", "-c", `exec 3<>/dev/tcp/127.0.0.1/7401 && printf %s "$0" >&3 && timeout 60 cat <&3`, request)
	response, err := http.ReadResponse(bufio.NewReader(strings.NewReader(answer)), nil)
	check(f.t, err)
	return f.addResponse(strings.TrimSpace(fmt.Sprint("agent ", node, " ", method, " ", taskID.ReplaceAllString(target, "/ID"), " ", body)), response)
}

var (
	metricType  = regexp.MustCompile(`(?m)^# TYPE (\w+) (\w+)$`)
	metricLine  = regexp.MustCompile(`(?m)^(\w+)\{(.*)\} `)
	metricLabel = regexp.MustCompile(`\w+="[^"]*"`)
)

func (f facts) addMetrics(web server) {
	var text string
	testenv.Eventually(f.t, "a battery in the metrics", func() bool {
		text = f.addRequest(web, "GET", "/metrics", "")
		return strings.Contains(text, `"sat-0-0"`)
	})
	for _, match := range metricType.FindAllStringSubmatch(text, -1) {
		f.add("metric "+match[1], "type "+match[2])
	}
	for _, match := range metricLine.FindAllStringSubmatch(text, -1) {
		for _, label := range metricLabel.FindAllString(match[2], -1) {
			if !strings.Contains(label, `"sat-`) || strings.Contains(label, `"sat-0-0"`) { // the others may not have reported yet
				f.add("metric "+match[1], "label "+label)
			}
		}
	}
}

// server is the control socket or the web listener.
type server struct {
	name, url, dir string
	client         *http.Client
}

func (s server) request(t *testing.T, method, target, body string) *http.Request {
	request, err := http.NewRequestWithContext(t.Context(), method, s.url+target, strings.NewReader(strings.ReplaceAll(body, "DIR", s.dir)))
	check(t, err)
	return request
}

func (f facts) addRequest(s server, method, target, body string) string {
	response, err := s.client.Do(s.request(f.t, method, target, body))
	check(f.t, err)
	return f.addResponse(strings.TrimSpace(fmt.Sprint(s.name, " ", method, " ", target, " ", body)), response)
}

// addResponse adds the status, the media type and the JSON fields of a response, and returns its body.
func (f facts) addResponse(subject string, response *http.Response) string {
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(f.t, err)
	f.add(subject, fmt.Sprint("status ", response.StatusCode))
	if response.StatusCode != http.StatusOK {
		f.t.Logf("%s: %s", subject, body)
	}
	mediaType, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
	f.add(subject, "type "+mediaType)
	if mediaType == "application/json" {
		f.addJSON(subject, string(body))
	}
	return string(body)
}
