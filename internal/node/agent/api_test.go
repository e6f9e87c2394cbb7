//go:build linux

package agent

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func (l *lab) request(node topology.NodeID, method, path, body string) (status int, answer string) {
	l.Helper()
	client := http.Client{Transport: &http.Transport{}, Timeout: time.Minute}
	response, err := client.Do(must(http.NewRequest(method, "http://"+l.api(node)+"/v1/"+path, strings.NewReader(body))))
	if err != nil {
		l.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body)))
}

func get[T any](l *lab, node topology.NodeID, path string) (value T) {
	l.Helper()
	status, answer := l.request(node, "GET", path, "")
	if err := json.Unmarshal([]byte(answer), &value); err != nil || status != 200 {
		l.Fatalf("GET %s: %d %s %v", path, status, answer, err)
	}
	return value
}

func TestTheLocalAPIShowsTheNode(t *testing.T) {
	l := newLab(t, labOptions{})
	node, place := get[nodeJSON](l, 1, "node"), must(l.constellation.Place(1, 0))
	links := l.constellation.Snapshot(0, topology.Conditions{}).LinksOf(1)
	if node.Name != "sat-0-1" || math.Abs(node.Lat-place.LatDeg)+math.Abs(node.Lon-place.LonDeg) > 1e-6 || len(node.Neighbours) != len(links) || node.Neighbours[0].Name != "sat-0-0" {
		t.Errorf("got %+v for a node at %+v with %d links", node, place, len(links))
	}
	dark := l.inEclipse(0, 3*time.Minute)
	sunrise := l.constellation.Sunlight(dark, 0, time.Hour)[0].Start
	if spans := get[forecastJSON](l, dark, "forecast").Sunlight; (spans[0].From.Value - sunrise).Abs() > time.Second {
		t.Errorf("sunlight %+v; the Sun rises at %v", spans, sunrise)
	}
	name := l.constellation.Nodes[dark].Name
	testenv.Measure(t, func() error {
		answers := get[[]energyJSON](l, 1, "energy?nodes="+name+",sat-1-1")
		if len(answers) < 2 {
			return testenv.Mistimed("only %+v answered in time", answers)
		}
		if len(answers) > 2 || answers[0].Name != name || answers[0].Sunlit {
			return fmt.Errorf("the answers are %+v", answers)
		}
		return nil
	})
	if status, answer := l.request(0, "GET", "tasks/next", ""); status != 409 || !strings.Contains(answer, "scheduler: external") {
		t.Errorf("without an external scheduler: %d %s", status, answer)
	}
	if status, answer := l.request(l.id("gs-kourou"), "GET", "battery", ""); status != 404 {
		t.Errorf("a station's battery: %d %s", status, answer)
	}
}

func TestAnExternalSchedulerPlacesAndDelaysTasks(t *testing.T) {
	l := newLab(t, labOptions{sets: []string{"scheduler=external"}})
	id := l.inject(order{Size: 1000})
	if next := get[taskJSON](l, 0, "tasks/next"); next.ID != id || next.State != "undecided" {
		t.Fatalf("the next task is %+v", next)
	}
	for body, want := range map[string]string{
		``:                               "EOF",
		`{"too": "self"}`:                "unknown field",
		`{}`:                             "to: is missing",
		`{"to": "sat-9-9"}`:              "sat-9-9",
		`{"to": "self", "start_s": -1}`:  "out of range",
		`{"to": "ground", "start_s": 5}`: "only a satellite",
	} {
		if status, answer := l.request(0, "POST", "tasks/1", body); status != 400 || !strings.Contains(answer, want) {
			t.Errorf("%s: %d %s", body, status, answer)
		}
	}
	for _, want := range []int{200, 404} {
		if status, answer := l.request(0, "POST", "tasks/1", `{"to": "sat-1-2", "start_s": 0.5}`); status != want {
			t.Errorf("got %d %s, want %d", status, answer, want)
		}
	}
	if began := l.await(id, record.StepComputing); began.Node != "sat-1-2" || began.At < 500*time.Millisecond {
		t.Errorf("it began as %+v", began)
	}

	id = l.inject(order{Size: 1000})
	get[taskJSON](l, 0, "tasks/next")
	l.request(0, "POST", "tasks/2", `{"to": "self", "start_s": 3600}`)
	if decision := l.await(id, record.StepDecided).Decision; decision != record.Deferred {
		t.Errorf("the decision is %s", decision)
	}
	if tasks := get[[]taskJSON](l, 0, "tasks"); len(tasks) != 1 || tasks[0].State != "queued" || tasks[0].Start.Value != time.Hour {
		t.Errorf("the tasks are %+v", tasks)
	}
}

func TestATaskThatNoSchedulerPlacesFails(t *testing.T) {
	l := newLab(t, labOptions{sets: []string{"scheduler=external"}, speed: 100})
	if note := l.await(l.inject(order{Size: 1, Deadline: time.Second}), record.StepFailed).Note; !strings.Contains(note, "no external scheduler") {
		t.Errorf("note %q", note)
	}
}

func FuzzReadRequest(f *testing.F) {
	f.Add("POST /v1/tasks/1 HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}")
	f.Add("POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n")
	f.Add("GET / HTTP/1.0\r\nContent-Length: -1\r\n\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := readRequest(strings.NewReader(text)); err == nil && !strings.Contains(text, string(r.body)) {
			t.Errorf("the body %q is not in the request", r.body)
		}
	})
}
