//go:build linux

package emulator_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/phoenix-testbed/testbed/emulator"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/results"
)

// withStation adds stations, of which some see the ring, and holds the model still for a minute.
var withStation = []string{"ground_stations={min_elevation: 0, sites: [{name: a, lat: 0, lon: 0}, {name: b, lat: 0, lon: 120}, {name: c, lat: 0, lon: -120}]}", "slot=1m"}

func ringFor(t *testing.T, set ...string) *emulator.Run {
	t.Helper()
	testenv.Root(t)
	run, err := tryRing(set...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := run.Stop(); err != nil {
			t.Error(err)
		}
	})
	return run
}

// errOf drops an answer.
func errOf[T any](_ T, err error) error { return err }

// must is for a call whose failure leaves nothing to test.
func must[T any](answer T, err error) T {
	if err != nil {
		panic(err)
	}
	return answer
}

// logged returns the actions that were asked of a run so far.
func logged(t *testing.T, run *emulator.Run) (events []results.Event) {
	t.Helper()
	for event, err := range must(results.Open(run.Results())).Events() {
		if err != nil {
			t.Fatal(err)
		}
		if event.Origin == "api" {
			events = append(events, event)
		}
	}
	return events
}

func TestEveryActionHasATypedMethod(t *testing.T) {
	for _, spec := range action.Specs() {
		names := []string{strings.ToUpper(spec.Name[:1]) + spec.Name[1:]}
		if spec.Name == "cp" {
			names = []string{"CopyIn", "CopyOut"}
		}
		for _, name := range names {
			if _, found := reflect.TypeFor[*emulator.Run]().MethodByName(name); !found {
				t.Errorf("the action %s needs a method Run.%s", spec.Name, name)
			}
		}
	}
}

// A program in another module can name no type of an internal package, but for those that package results aliases.
func TestMethodsShowNoInternalType(t *testing.T) {
	seen := map[reflect.Type]bool{
		reflect.TypeFor[results.Time](): true, reflect.TypeFor[results.Decision](): true, reflect.TypeFor[results.Status](): true,
	}
	var check func(reflect.Type)
	check = func(typ reflect.Type) {
		if seen[typ] {
			return
		}
		seen[typ] = true
		if strings.Contains(typ.PkgPath(), "testbed/internal/") && typ != reflect.TypeFor[results.Task]() {
			t.Errorf("%s is internal", typ)
		}
		for method := range typ.Methods() {
			if typ != reflect.TypeFor[*results.Task]() {
				check(method.Type)
			}
		}
		switch typ.Kind() {
		case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
			check(typ.Elem())
		case reflect.Func:
			for _, part := range slices.AppendSeq(slices.Collect(typ.Ins()), typ.Outs()) {
				check(part)
			}
		case reflect.Struct:
			for field := range typ.Fields() {
				if field.IsExported() {
					check(field.Type)
				}
			}
		}
	}
	check(reflect.TypeFor[*emulator.Run]())
	check(reflect.TypeFor[*results.Folder]())
}

func TestTypedMethodsAreLoggedAsDoIs(t *testing.T) {
	run, ctx, dir := ringFor(t), t.Context(), t.TempDir()
	file, trace := filepath.Join(dir, "a:b"), filepath.Join(dir, "trace.csv")
	for _, path := range []string{file, trace} {
		if err := os.WriteFile(path, []byte("from,size,compute,deadline\nsat-0-4,1kB,0s,30s\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	const a, b, pair = "sat-0-0", "sat-0-1", `"from": "sat-0-0", "to": "sat-0-1"`
	zero := new(time.Duration(0))
	for _, c := range []struct {
		typed      func() error
		name, args string
	}{
		{func() error { return errOf(run.Path(ctx, a, b)) }, "path", pair},
		{func() error { return errOf(run.Distance(ctx, a, b)) }, "distance", pair},
		{func() error { return errOf(run.Node(ctx, a)) }, "node", `"node": "sat-0-0"`},
		{func() error { return errOf(run.Routes(ctx, a)) }, "routes", `"node": "sat-0-0"`},
		{func() error { return errOf(run.Ping(ctx, a, b, emulator.PingOptions{Count: 1})) }, "ping", pair + `, "count": 1`},
		{func() error { return errOf(run.Ping(ctx, a, b, emulator.PingOptions{Interval: time.Millisecond})) }, "ping", pair + `, "interval": "1ms"`},
		{func() error {
			return errOf(run.Perf(ctx, a, b, emulator.PerfOptions{Duration: 200 * time.Millisecond}))
		}, "perf", pair + `, "duration": "200ms"`},
		{func() error { return errOf(run.Inject(ctx, "sat-0-3", emulator.InjectOptions{})) }, "inject", `"from": "sat-0-3"`},
		{func() error { return errOf(run.Inject(ctx, "sat-0-3", emulator.InjectOptions{File: file})) }, "inject", fmt.Sprintf(`"from": "sat-0-3", "file": %q`, file)},
		{func() error {
			return errOf(run.InjectAndWait(ctx, a, emulator.InjectOptions{To: b, Size: emulator.KB, Compute: zero, Deadline: 30 * time.Second}))
		}, "inject", pair + `, "size": "1kB", "compute": "0s", "deadline": "30s", "wait": true`},
		{func() error { return errOf(run.InjectTrace(ctx, trace, emulator.TraceOptions{})) }, "inject", fmt.Sprintf(`"trace": %q`, trace)},
		{func() error { return errOf(run.InjectTraceAndWait(ctx, trace, emulator.TraceOptions{})) }, "inject", fmt.Sprintf(`"trace": %q, "wait": true`, trace)},
		{func() error { return errOf(run.Exec(ctx, a, []string{"true"}, emulator.ExecOptions{})) }, "exec", `"node": "sat-0-0", "command": ["true"]`},
		{func() error { return errOf(run.CopyIn(ctx, run.Nodes()[0].Addr.String(), file, "/tmp")) }, "cp", fmt.Sprintf(`"from": %q, "to": "sat-0-0:/tmp"`, file)},
		{func() error { return errOf(run.CopyOut(ctx, a, "/tmp/a:b", dir)) }, "cp", fmt.Sprintf(`"from": "sat-0-0:/tmp/a:b", "to": %q`, dir)},
		{func() error {
			return errOf(run.Shape(ctx, a, b, emulator.ShapeOptions{Rate: new(emulator.Mbps), Delay: zero, Jitter: zero, Loss: new(0.0), OneWay: true}))
		}, "shape", pair + `, "rate": "1Mbps", "delay": "0s", "jitter": "0s", "loss": "0%", "one_way": true`},
		{func() error { return errOf(run.Pin(ctx, a, b, emulator.PinOptions{Via: b})) }, "pin", pair + `, "via": "sat-0-1"`},
		{func() error { return errOf(run.Pin(ctx, a, b, emulator.PinOptions{Reset: true})) }, "pin", pair + `, "reset": true`},
		{func() error { return errOf(run.Gap(ctx, 0)) }, "gap", `"gap": "0s"`},
		{func() error { return errOf(run.Fail(ctx, emulator.Target{Share: 0.5, Seed: new(int64(0))})) }, "fail", `"share": "50%", "seed": 0`},
		{func() error { return errOf(run.Recover(ctx, emulator.Target{Link: [2]string{a, b}})) }, "recover", `"node": ["sat-0-0", "sat-0-1"], "link": true`},
		{func() error { return errOf(run.RecoverAll(ctx)) }, "recover", `"all": true`},
	} {
		before := len(logged(t, run))
		if err := errors.Join(c.typed(), errOf(run.Do(ctx, c.name, []byte("{"+c.args+"}")))); err != nil {
			t.Fatalf("%s %s: %v", c.name, c.args, err)
		}
		events := logged(t, run)[before:]
		if len(events) != 2 || events[0].Action != c.name || !bytes.Equal(events[0].Args, events[1].Args) || len(events[0].Result) == 0 {
			t.Errorf("%s %s was logged as %s", c.name, c.args, must(json.Marshal(events)))
		}
	}

	var pcapng bytes.Buffer
	captured := must(run.Capture(ctx, a, &pcapng, emulator.CaptureOptions{Peer: b, Count: 9, Duration: 50 * time.Millisecond, Snaplen: 64}))
	events := logged(t, run)
	const want = `{"count":9,"duration":"50ms","node":"sat-0-0","peer":"sat-0-1","snaplen":64,"write":"-"}`
	if args := string(events[len(events)-1].Args); args != want || captured.Size == 0 || int(captured.Size) != pcapng.Len() {
		t.Errorf("a capture of %d bytes gave %+v, and was logged as %s", pcapng.Len(), captured, args)
	}
}

func TestTypedAnswersAreThoseThatWereLogged(t *testing.T) {
	run, ctx := ringFor(t, withStation...), t.Context()
	// same compares values with the fields of the latest answer in the log. In a list it takes the first item.
	same := func(fields map[string]any) {
		t.Helper()
		events := logged(t, run)
		last := events[len(events)-1]
		for path, got := range fields {
			var want any
			if err := json.Unmarshal(last.Result, &want); err != nil {
				t.Fatal(err)
			}
			for key := range strings.SplitSeq(path, ".") {
				if list, isList := want.([]any); isList {
					want = list[0]
				}
				want = want.(map[string]any)[key]
			}
			if g, w := must(json.Marshal(got)), must(json.Marshal(want)); !bytes.Equal(g, w) {
				t.Errorf("%s: %s is %s, but the log has %s", last.Action, path, g, w)
			}
		}
	}
	ms := func(d time.Duration) float64 { return float64(d) / 1e6 }
	links := run.Links()
	gsl := links[slices.IndexFunc(links, func(l emulator.Link) bool { return l.Kind == emulator.GSL })]

	path := must(run.Path(ctx, gsl.A, "mission-center"))
	same(map[string]any{"hops": path.Hops, "delay_ms": ms(path.Delay), "rate_bps": path.Rate})
	distance := must(run.Distance(ctx, gsl.A, gsl.B))
	same(map[string]any{"distance_km": distance.Km, "linked": distance.Linked})
	if math.Abs(distance.Km-*gsl.DistanceKm) > 1e-6 {
		t.Errorf("the link is %g km long, and its ends %g km apart", *gsl.DistanceKm, distance.Km)
	}
	ping := must(run.Ping(ctx, gsl.A, gsl.B, emulator.PingOptions{Interval: time.Millisecond}))
	same(map[string]any{
		"sent": ping.Sent, "received": ping.Received, "rtt_ms": ms(*ping.RTT),
		"min_rtt_ms": ms(*ping.MinRTT), "max_rtt_ms": ms(*ping.MaxRTT), "expected_rtt_ms": ms(*ping.ExpectedRTT),
	})
	perf := must(run.Perf(ctx, gsl.A, gsl.B, emulator.PerfOptions{Duration: 200 * time.Millisecond}))
	same(map[string]any{"goodput_bps": perf.Goodput, "rate_bps": perf.PathRate})
	routes := must(run.Routes(ctx, gsl.A))
	same(map[string]any{"routes.prefix": routes[0].Prefix, "routes.via": routes[0].Via, "routes.interface": routes[0].Interface})

	injected := must(run.Inject(ctx, gsl.A, emulator.InjectOptions{Size: emulator.KB, Compute: new(time.Hour), Deadline: 2 * time.Hour}))
	same(map[string]any{"id": injected.ID, "count": injected.Count})
	var node emulator.NodeState
	testenv.Eventually(t, "the task in the queue", func() bool {
		node = must(run.Node(ctx, gsl.A))
		return len(node.Queue) > 0 && must(run.Status(ctx)).Tasks == emulator.TaskCounts{Created: 1, Pending: 1}
	})
	neighbor, seen := node.Neighbors[0], node.Visible[0]
	same(map[string]any{
		"name": node.Name, "kind": node.Kind, "address": node.Addr, "failed": node.Failed,
		"lat": node.Position.LatDeg, "lon": node.Position.LonDeg, "alt_km": node.Position.AltKm, "sunlit": node.Position.Sunlit,
		"neighbors.name": neighbor.Name, "neighbors.delay_ms": ms(neighbor.Delay), "neighbors.rate_bps": neighbor.Rate,
		"neighbors.interface": neighbor.Interface, "neighbors.tx_bytes": neighbor.Sent, "neighbors.rx_bytes": neighbor.Received,
		"visible.name": seen.Name, "visible.elevation_deg": seen.ElevationDeg, "visible.azimuth_deg": seen.AzimuthDeg,
		"battery.dod_pct": node.Battery.DoDPct, "battery.peak_dod_pct": node.Battery.PeakDoDPct,
		"queue.id": node.Queue[0].ID, "queue.source": node.Queue[0].Source, "memory_bytes": node.Usage.Memory,
	})

	applied := must(run.Fail(ctx, emulator.Target{Share: 0.5}))
	same(map[string]any{"nodes": applied.Nodes})
	if status := must(run.Status(ctx)); !slices.Equal(status.Failed, applied.Nodes) || status.Links != len(run.Links()) {
		t.Errorf("after failing %v: %+v", applied.Nodes, status)
	}
}

func TestWhatIsNotKnownIsNil(t *testing.T) {
	run, ctx := ringFor(t, withStation...), t.Context()
	center := must(run.Node(ctx, "mission-center"))
	if center.Kind != emulator.Center || center.Position != nil || center.Battery != nil || center.Addr6.IsValid() ||
		center.Neighbors[0].Kind != emulator.GroundLink || center.Neighbors[0].DistanceKm != nil {
		t.Errorf("%+v", center)
	}
	if station := must(run.Node(ctx, "gs-a")); station.Kind != emulator.Station || station.Position == nil {
		t.Errorf("a station at 0°, 0° has a position too: %+v", station)
	}
	must(run.Fail(ctx, emulator.Target{Nodes: []string{"sat-0-1"}}))
	if ping := must(run.Ping(ctx, "sat-0-0", "sat-0-1", emulator.PingOptions{Count: 1})); !reflect.DeepEqual(ping, emulator.PingResult{Sent: 1}) {
		t.Errorf("%+v", ping)
	}
}

func TestShapeKeepsNoPointerOfTheCaller(t *testing.T) {
	run, delay := ringFor(t), time.Millisecond
	must(run.Shape(t.Context(), "sat-0-0", "sat-0-1", emulator.ShapeOptions{Delay: &delay, OneWay: true}))
	delay = time.Second
	must(run.Gap(t.Context(), 0)) // the links are computed anew
	if link := run.Links()[0]; link.AB.Delay != time.Millisecond || link.BA.Delay < 20*time.Millisecond {
		t.Errorf("%+v", link)
	}
}

// wantKind fails unless an error is of one kind and no other. A nil kind is a plain failure.
func wantKind(t *testing.T, what string, err, kind error) {
	t.Helper()
	if err == nil {
		t.Errorf("%s: no error", what)
		return
	}
	for _, other := range []error{emulator.ErrInvalid, emulator.ErrNoRoute, emulator.ErrEnded, context.Canceled} {
		if errors.Is(err, other) != errors.Is(kind, other) {
			t.Errorf("%s: %q: is %q: %t", what, err, other, errors.Is(err, other))
		}
	}
}

func TestKindsOfError(t *testing.T) {
	run, ctx := ringFor(t), t.Context()
	const a, b = "sat-0-0", "sat-0-1"
	for what, err := range map[string]error{
		"an unknown node":      errOf(run.Node(ctx, "sat-9-9")),
		"no node":              errOf(run.Routes(ctx, "")),
		"one node twice":       errOf(run.Path(ctx, a, a)),
		"a negative count":     errOf(run.Ping(ctx, a, b, emulator.PingOptions{Count: -1})),
		"a duration of 3 ns":   errOf(run.Perf(ctx, a, b, emulator.PerfOptions{Duration: 3})),
		"a negative size":      errOf(run.Inject(ctx, a, emulator.InjectOptions{Size: -1})),
		"no trace":             errOf(run.InjectTrace(ctx, "", emulator.TraceOptions{})),
		"a missing trace":      errOf(run.InjectTraceAndWait(ctx, filepath.Join(t.TempDir(), "none.csv"), emulator.TraceOptions{})),
		"no command":           errOf(run.Exec(ctx, a, nil, emulator.ExecOptions{})),
		"no path on the host":  errOf(run.CopyIn(ctx, a, "", "/tmp")),
		"a relative node path": errOf(run.CopyOut(ctx, a, "tmp", t.TempDir())),
		"a copy to no node":    errOf(run.CopyIn(ctx, "", t.TempDir(), "/tmp")),
		"no writer":            errOf(run.Capture(ctx, a, nil, emulator.CaptureOptions{})),
		"a negative snaplen":   errOf(run.Capture(ctx, a, io.Discard, emulator.CaptureOptions{Snaplen: -1})),
		"no target":            errOf(run.Fail(ctx, emulator.Target{})),
		"two targets":          errOf(run.Fail(ctx, emulator.Target{Nodes: []string{a}, Link: [2]string{a, b}})),
		"half a link":          errOf(run.Recover(ctx, emulator.Target{Link: [2]string{a}})),
		"a share of 10":        errOf(run.Fail(ctx, emulator.Target{Share: 10})),
		"a negative share":     errOf(run.Fail(ctx, emulator.Target{Nodes: []string{a}, Share: -0.5})),
		"no change":            errOf(run.Shape(ctx, a, b, emulator.ShapeOptions{})),
		"a rate of 0":          errOf(run.Shape(ctx, a, b, emulator.ShapeOptions{Rate: new(emulator.Rate(0))})),
		"a loss of NaN":        errOf(run.Shape(ctx, a, b, emulator.ShapeOptions{Loss: new(math.NaN())})),
		"no neighbour":         errOf(run.Pin(ctx, a, b, emulator.PinOptions{Via: "sat-0-3"})),
		"a negative gap":       errOf(run.Gap(ctx, -time.Second)),
	} {
		wantKind(t, what, err, emulator.ErrInvalid)
	}
	if events := logged(t, run); len(events) > 0 {
		t.Errorf("refused requests were logged: %+v", events)
	}

	must(run.Pin(ctx, a, "sat-0-4", emulator.PinOptions{Via: b}))
	must(run.Pin(ctx, b, "sat-0-4", emulator.PinOptions{Via: a}))
	wantKind(t, "a loop", errOf(run.Path(ctx, a, "sat-0-4")), emulator.ErrNoRoute)
	must(run.Fail(ctx, emulator.Target{Nodes: []string{b}}))
	wantKind(t, "perf to a failed node", errOf(run.Perf(ctx, a, b, emulator.PerfOptions{})), emulator.ErrNoRoute)
	wantKind(t, "a task at a failed node", errOf(run.Inject(ctx, b, emulator.InjectOptions{})), nil)
	if events := logged(t, run); events[len(events)-1].Error == "" {
		t.Errorf("the failure was logged as %+v", events[len(events)-1])
	}

	left, leave := context.WithCancel(ctx)
	leave()
	wantKind(t, "sleep", run.SleepUntil(left, time.Minute), context.Canceled)
	wantKind(t, "ping", errOf(run.Ping(left, a, "sat-0-5", emulator.PingOptions{})), context.Canceled)
}

// onWrite is a writer that only tells that it was written to.
type onWrite func()

func (f onWrite) Write(data []byte) (int, error) { f(); return len(data), nil }

func TestStopEndsWhatIsUnderWayAndWhatFollows(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	run, ctx := ringFor(t), t.Context()
	const a, b = "sat-0-0", "sat-0-1"

	var users, begun sync.WaitGroup
	begun.Add(2)
	users.Go(func() {
		ended, err := run.Exec(ctx, a, []string{"sh", "-c", "echo; exec sleep 600"}, emulator.ExecOptions{Stdout: onWrite(sync.OnceFunc(begun.Done))})
		if wantKind(t, "exec", err, emulator.ErrEnded); ended.ExitCode != -1 {
			t.Errorf("a killed program gave %+v", ended)
		}
	})
	users.Go(func() {
		if _, err := run.Capture(ctx, a, io.Discard, emulator.CaptureOptions{Started: begun.Done}); err != nil {
			t.Errorf("capture: %v", err)
		}
	})
	users.Go(func() {
		task, err := run.InjectAndWait(ctx, a, emulator.InjectOptions{Compute: new(2 * time.Hour), Deadline: 3 * time.Hour})
		if err != nil || task.Status != results.Pending || task.Finished.Known {
			t.Errorf("the unfinished task: %+v, %v", task, err)
		}
	})
	users.Go(func() {
		wantKind(t, "ping", errOf(run.Ping(ctx, a, b, emulator.PingOptions{Count: 9999})), emulator.ErrEnded)
	})
	users.Go(func() { wantKind(t, "sleep", run.SleepUntil(ctx, math.MaxInt64), emulator.ErrEnded) })
	users.Go(func() {
		for must(run.Status(ctx)).State != emulator.Ended {
			run.Nodes()
			run.Links()
			time.Sleep(5 * time.Millisecond)
		}
	})
	begun.Wait()
	testenv.Eventually(t, "the task in the queue", func() bool { return len(must(run.Node(ctx, a)).Queue) > 0 })
	for range 2 {
		users.Go(func() {
			if err := run.Stop(); err != nil {
				t.Error(err)
			}
		})
	}
	users.Wait()

	before := len(logged(t, run))
	for what, err := range map[string]error{
		"path":    errOf(run.Path(ctx, a, b)),
		"node":    errOf(run.Node(ctx, a)),
		"inject":  errOf(run.Inject(ctx, a, emulator.InjectOptions{})),
		"exec":    errOf(run.Exec(ctx, a, []string{"true"}, emulator.ExecOptions{})),
		"capture": errOf(run.Capture(ctx, a, io.Discard, emulator.CaptureOptions{})),
		"gap":     errOf(run.Gap(ctx, 0)),
		"sleep":   run.SleepUntil(ctx, 0),
	} {
		wantKind(t, what+" after the end", err, emulator.ErrEnded)
	}
	if err := errors.Join(run.Stop(), run.Wait()); err != nil || len(logged(t, run)) != before {
		t.Errorf("stopping again: %v, with %+v logged", err, logged(t, run)[before:])
	}
	summary, status := must(results.Open(run.Results())).Summary, must(run.Status(ctx))
	if summary.State != results.RunInterrupted || summary.Run.Mode != results.Emulated || run.Now().Round(time.Microsecond) != summary.Covered || status.At != run.Now() {
		t.Errorf("at %s: %+v\n%+v", run.Now(), status, summary)
	}
}

func TestSleepingFollowsScenarioTimeToTheEnd(t *testing.T) {
	run := ringFor(t, "duration=400ms", "slot=200ms", "dilation=2")
	left, began := 400*time.Millisecond-run.Now(), time.Now()
	wantKind(t, "sleep", run.SleepUntil(t.Context(), 400*time.Millisecond), emulator.ErrEnded)
	if slept := time.Since(began); slept < left*3/2 {
		t.Errorf("%s of scenario time took %s", left, slept)
	}
	if err := run.Wait(); err != nil || run.Now() != 400*time.Millisecond {
		t.Errorf("ended at %s: %v", run.Now(), err)
	}
}
