package action

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/phoenix"
)

func small(t *testing.T, sets ...string) *topology.Constellation {
	t.Helper()
	sc, err := scenario.Load("small", sets)
	if err != nil {
		t.Fatal(err)
	}
	sc.Dir = t.TempDir()
	c, err := topology.New(sc)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func decode(c *topology.Constellation, name, args string) (Request, error) {
	c.Scenario.Events = []scenario.Event{{Action: name, Args: json.RawMessage(args), Place: "s.yaml:9"}}
	events, errs := Events(c)
	return events[0].Request, errors.Join(errs...)
}

func TestBadRequestsNameThePlaceAndTheCause(t *testing.T) {
	c := small(t)
	for _, bad := range [][3]string{
		{"fial", `{}`, "did you mean fail?"},
		{"fail", `{"nod": "sat-0-0"}`, "did you mean node?"},
		{"fail", `{}`, "either nodes or a share"},
		{"fail", `{"node": "sat-9-9"}`, "sat-9-9"},
		{"fail", `{"share": 0.5}`, "share"},
		{"fail", `{"share": "0.1%"}`, "is none"},
		{"fail", `{"node": "sat-0-0", "seed": 3}`, "seed has no effect"},
		{"fail", `{"node": "sat-0-0", "link": true}`, "two nodes"},
		{"recover", `{"all": true, "node": "sat-0-0"}`, "no other argument"},
		{"shape", `{"from": "sat-0-0", "to": "sat-0-1"}`, "either reset"},
		{"shape", `{"from": "sat-0-0", "to": "sat-0-1", "delay": 5}`, "delay"},
		{"shape", `{"from": "sat-0-0", "to": "sat-0-1", "rate": 1000}`, "unit"},
		{"shape", `{"from": "sat-0-0", "to": "sat-3-4", "loss": "1%"}`, "sat-3-4"},
		{"pin", `{"from": "sat-0-0", "to": "sat-2-2"}`, "either via or reset"},
		{"gap", `{}`, "gap is missing"},
		{"ping", `{"from": "sat-0-0"}`, "to is missing"},
		{"ping", `{"from": "sat-0-0", "to": "SAT-0-0"}`, "two different nodes"},
		{"ping", `{"from": "sat-0-0", "to": "sat-0-1", "count": 1.5}`, "whole number"},
		{"ping", `{"from": ["sat-0-0"], "to": "sat-0-1"}`, "single value"},
		{"inject", `{"from": "gs-kourou"}`, "begin on satellites"},
		{"inject", `{"from": "sat-0-0", "size": 100}`, "unit"},
		{"inject", `{"from": "sat-0-0", "to": "mission-center"}`, "processes no tasks"},
		{"inject", `{"from": "sat-0-0", "file": "absent"}`, filepath.Join(c.Scenario.Dir, "absent")},
		{"inject", `{"from": "sat-0-0", "trace": "t.csv"}`, "its own tasks"},
		{"cp", `{"from": "a", "to": "b"}`, "NODE:PATH"},
		{"status", `[1]`, "JSON object"},
	} {
		_, err := decode(c, bad[0], bad[1])
		if _, invalid := errors.AsType[*Invalid](err); !invalid || !strings.HasPrefix(err.Error(), "s.yaml:9: ") || !strings.Contains(err.Error(), bad[2]) {
			t.Errorf("%s %s: %v; want %q", bad[0], bad[1], err, bad[2])
		}
	}
}

// A command sends its request as JSON, so nothing may be lost on the way.
func TestEveryRequestSurvivesJSON(t *testing.T) {
	texts := map[string]string{"string": "x y", "int": "3", "bool": "true"}
	texts[new(units.Rate).Type()], texts[new(units.Bytes).Type()] = "1500bps", "7MB"
	texts[new(units.Duration).Type()], texts[new(units.Share).Type()] = "1.5s", "2.5%"
	for _, spec := range Specs() {
		request := spec.New()
		for _, field := range Fields(request) {
			if err := field.Set(texts[field.Type()]); err != nil || field.Help == "" {
				t.Fatalf("%s %s: %v, help %q", spec.Name, field.Name, err, field.Help)
			}
		}
		text := Encode(request)
		if again, err := spec.Parse(text); err != nil || !reflect.DeepEqual(again, request) {
			t.Errorf("%s: %s came back as %+v, %v", spec.Name, text, again, err)
		}
	}
}

func TestZeroIsAValueAndNotADefault(t *testing.T) {
	c := small(t)
	request, err := decode(c, "shape", `{"from": "sat-0-0", "to": "sat-0-1", "loss": "0%"}`)
	if err != nil {
		t.Fatal(err)
	}
	if change, _ := request.(Disturbance).Change(c, 0); change.Override.Loss == nil || change.Override.Rate != nil {
		t.Errorf("%+v", change)
	}
	request, err = decode(c, "inject", `{"from": "sat-0-0", "compute": "0s"}`)
	if err != nil {
		t.Fatal(err)
	}
	want := record.Request{Task: phoenix.Task{SizeBytes: 100e6, Created: time.Second, Deadline: 301 * time.Second}, To: phoenix.Nobody, Workload: "inject", ResultBytes: 1000}
	if tasks, _ := request.(*Inject).Tasks(c, time.Second); len(tasks) != 1 || !reflect.DeepEqual(tasks[0], want) {
		t.Errorf("%+v", tasks)
	}
}

func TestThePayloadScaleShrinksTasksButRefusesFiles(t *testing.T) {
	c := small(t, "payload_scale=0.1")
	if tasks, err := (&Inject{From: "sat-0-0"}).Tasks(c, 0); err != nil || tasks[0].SizeBytes != 10e6 {
		t.Errorf("%+v, %v", tasks, err)
	}
	if _, err := (&Inject{From: "sat-0-0", File: "action.go"}).Tasks(c, 0); err == nil || !strings.Contains(err.Error(), "payload_scale") {
		t.Error(err)
	}
}

func TestTheManualListsEveryArgument(t *testing.T) {
	page, err := os.ReadFile(testenv.Repo("docs", "actions.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, spec := range Specs() {
		_, row, found := strings.Cut(string(page), "\n| `"+spec.Name+"` |")
		row, _, _ = strings.Cut(row, "\n")
		for _, field := range Fields(spec.New()) {
			found = found && strings.Contains(row, "`"+field.Name+"`")
		}
		if !found {
			t.Errorf("docs/actions.md lacks %s or one of its arguments", spec.Name)
		}
	}
}
