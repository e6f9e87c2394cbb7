package web

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

const starlinkYAML = `
name: starlink
start: 2023-12-22T04:00:00Z
duration: 1h
constellation:
  shells:
    - {pattern: delta, planes: 72, per_plane: 22, altitude: 550km, inclination: 53, phasing: 1}
ground_stations:
  sites:
    - {name: perth, lat: -31.95, lon: 115.86}
`

// fakeRun is a run whose clock the test moves. sat-0-0 sends to sat-0-1 at half the link's rate.
type fakeRun struct {
	constellation *topology.Constellation

	mu           sync.Mutex
	live         Live
	trafficErr   error
	lives, reads int
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFakeRun(t testing.TB) *fakeRun {
	sc, err := scenario.Parse("starlink.yaml", []byte(starlinkYAML), nil)
	check(t, err)
	constellation, err := topology.New(sc)
	check(t, err)
	run := &fakeRun{constellation: constellation, live: Live{
		State:    "running",
		Summary:  results.Summary{Tasks: results.Tasks{Created: 7, OnTime: 5, Late: 2}},
		Fidelity: record.Fidelity{OK: true},
		Open: []record.Task{
			{ID: 1, Source: "sat-0-0", Destination: "sat-0-3", Decision: record.Peer},
			{ID: 2, Source: "sat-0-0", Destination: "sat-0-4", Decision: record.Peer, Transfer: record.At(time.Second)},
			{ID: 3, Source: "sat-0-0", Destination: "gs-perth", Decision: record.Ground},
			{ID: 4, Source: "sat-0-0"},
		},
	}}
	for _, node := range constellation.Nodes[:constellation.Satellites-1] {
		run.live.Batteries = append(run.live.Batteries, record.Battery{Node: node.Name, DoDPct: float64(node.Plane), PeakDoDPct: 80})
	}
	run.advance(0)
	return run
}

func (f *fakeRun) advance(by time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.live.At += by
	f.live.Snapshot = f.constellation.Snapshot(f.live.At, topology.Conditions{}.Apply(topology.Change{Op: topology.FailNodes, Nodes: []topology.NodeID{100}}))
}

func (f *fakeRun) Constellation() *topology.Constellation { return f.constellation }

func (f *fakeRun) Live() Live {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.lives++
	return f.live
}

func (f *fakeRun) Traffic(context.Context) ([]topology.Traffic, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.reads++
	return []topology.Traffic{{Direction: topology.Direction{To: 1}, Bytes: uint64(f.live.At.Seconds() * 500e6 / 8)}}, f.trafficErr
}

func ask(handler http.Handler, method, host, path string) *httptest.ResponseRecorder {
	request, answer := httptest.NewRequest(method, path, nil), httptest.NewRecorder()
	request.Host = host
	handler.ServeHTTP(answer, request)
	return answer
}

func TestOnlyLoopbackNamesMayRead(t *testing.T) {
	run, reached := newFakeRun(t), 0
	handler := Handler(run, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { reached++ }))
	for _, path := range []string{"/", "/map/frame", "/map/node?name=sat-0-0", "/metrics", "/v1/status"} {
		for _, host := range []string{"example.com", "localhost.example.com:80", "127.0.0.1.example.com", "192.0.2.1:8080", "0.0.0.0", ""} {
			if code := ask(handler, http.MethodGet, host, path).Code; code != http.StatusForbidden {
				t.Errorf("%s%s: %d", host, path, code)
			}
		}
		for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodDelete, http.MethodOptions} {
			if code := ask(handler, method, "localhost", path).Code; code != http.StatusMethodNotAllowed {
				t.Errorf("%s %s: %d", method, path, code)
			}
		}
	}
	if reached+run.lives+run.reads > 0 {
		t.Error("a refused request reached the run")
	}
	hosts := []string{"localhost", "LOCALHOST:9000", "127.0.0.1:8080", "[::1]:8080", "[::1]"}
	for _, host := range hosts {
		ask(handler, http.MethodGet, host, "/v1/status")
	}
	if reached != len(hosts) {
		t.Errorf("%d of %v reached the API", reached, hosts)
	}
}

func TestOnlyLoopbackAddresses(t *testing.T) {
	for address, want := range map[string]string{
		"8080": "127.0.0.1:8080", ":0": "127.0.0.1:0", "localhost:1": "127.0.0.1:1", "[::1]:2": "[::1]:2",
		"0.0.0.0:80": "ssh -L 80:", "[::]:80": "not on loopback", "example.com:80": "not on loopback",
		"127.0.0.1": "no valid port", ":70000": "no valid port",
	} {
		parsed, err := ParseAddress(address)
		if got := fmt.Sprint(parsed, err); !strings.Contains(got, want) {
			t.Errorf("%s: %s", address, got)
		}
	}
}

func TestServeEndsWithItsContext(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	listener, err := Listen("127.0.0.1:0")
	check(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	handler, served := Handler(newFakeRun(t), nil), make(chan error, 1)
	go func() { served <- Serve(ctx, listener, handler) }()
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	answer, err := client.Get("http://" + listener.Addr().String())
	check(t, err)
	page, err := io.ReadAll(answer.Body)
	check(t, errors.Join(err, answer.Body.Close()))
	if !strings.Contains(string(page), "Natural Earth") {
		t.Errorf("got %s", page)
	}
	cancel()
	check(t, <-served)
}

func TestFrame(t *testing.T) {
	run := newFakeRun(t)
	f, snapshot := frameOf(run.live, nil), run.live.Snapshot
	var a int32
	for i, link := range snapshot.Links {
		if a += f.Links[2*i]; a != int32(link.A) || a+f.Links[2*i+1] != int32(link.B) {
			t.Fatalf("link %d does not decode to %v", i, link.LinkKey)
		}
	}
	if perth := f.Places[2*1584:][:2]; !slices.Equal(perth, []int32{115_860, -31_950}) {
		t.Errorf("Perth is at %v", perth)
	}
	if f.Flags[100]&flagDown == 0 || f.Flags[101]&flagDown != 0 || f.Flags[run.constellation.Center]&flagPlaced != 0 || f.DoD[22*5] != 5 || f.DoD[1583] != unknownDoD {
		t.Error("flags or batteries are wrong")
	}
	if fmt.Sprint(f.InFlight, f.Flights, f.Tasks) != "1 [[0 1 2 3]] {5 2 0 4}" {
		t.Errorf("%d in flight on %v, tasks %v", f.InFlight, f.Flights, f.Tasks)
	}
}

func TestLoadComesFromTwoFreshReadings(t *testing.T) {
	run, now := newFakeRun(t), time.Unix(0, 0)
	w := &watcher{source: run, now: func() time.Time { return now }}
	step := func(wall time.Duration) *frame {
		now = now.Add(wall)
		run.advance(wall / 4) // a dilated run
		return w.current(t.Context())
	}
	if step(0).TrafficBps != nil {
		t.Error("one reading gave a rate")
	}
	if f := step(2 * time.Second); *f.TrafficBps != 500e6 || f.Loads[0] != 50 || f.Loads[1] != 0 {
		t.Errorf("%v bit/s, loads %v", *f.TrafficBps, f.Loads[:2])
	}
	step(100 * time.Millisecond)
	step(400 * time.Millisecond)
	if run.lives != 3 || run.reads != 2 {
		t.Errorf("four requests made %d frames and %d readings", run.lives, run.reads)
	}
	if step(time.Minute).TrafficBps != nil {
		t.Error("a mean over a minute passed for the present load")
	}
	run.trafficErr = errors.New("host lost")
	if step(time.Second).TrafficBps != nil {
		t.Error("a failed reading gave a rate")
	}
}

func TestMetrics(t *testing.T) {
	run := newFakeRun(t)
	text := ask(Handler(run, nil), http.MethodGet, "localhost", "/metrics").Body.String()
	for _, want := range []string{
		`testbed_tasks_total{status="late"} 2`, "testbed_tasks_open 4", `testbed_battery_dod_ratio{satellite="sat-50-0"} 0.5`,
		`testbed_links{kind="isl"} 3164`, `testbed_nodes{kind="satellite"} 1584`, "testbed_nodes_down 1", "testbed_fidelity_ok 1",
	} {
		if !strings.Contains(text, want+"\n") {
			t.Errorf("no %s in %.300s", want, text)
		}
	}
}

func TestAnUnknownNodeIsNotFound(t *testing.T) {
	run := newFakeRun(t)
	for path, want := range map[string]int{
		"/map/scene": http.StatusOK, "/metrics": http.StatusOK, "/map/node?name=nobody": http.StatusNotFound,
	} {
		if got := ask(Handler(run, nil), http.MethodGet, "localhost", path).Code; got != want {
			t.Errorf("%s: %d", path, got)
		}
	}
}

func BenchmarkFrame1584(b *testing.B) {
	run, size := newFakeRun(b), 0
	for b.Loop() {
		answer := httptest.NewRecorder()
		writeJSON(answer, frameOf(run.live, nil))
		size = answer.Body.Len()
	}
	b.ReportMetric(float64(size), "bytes/frame")
}
