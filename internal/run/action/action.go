// Package action defines what a user can do to a run. Each action is one
// struct, from which its command, its HTTP route and its scenario event are
// all derived. The package holds no state and does no I/O on a run.
package action

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/textfile"
)

// Request is the arguments of one action: a pointer to one of this package's structs.
type Request interface {
	// Check refuses arguments that could never work on the constellation.
	Check(c *topology.Constellation) error
}

// Answer is the result of an action. Its JSON is the API's answer.
type Answer interface {
	// Describe writes the answer for a person to read.
	Describe(w io.Writer)
}

// Spec describes an action.
type Spec struct {
	Name    string
	Summary string
	Example string
	// ReadOnly actions change nothing and send no packet, so the web listener serves them.
	ReadOnly bool
	// New returns a request that holds the defaults.
	New func() Request
}

// Specs lists every action.
func Specs() []Spec {
	return []Spec{
		{"status", "Show the state of a run", "status --json", true, func() Request { return &Status{} }},
		{"path", "Show the route from one node to another, now", "path sat-0-0 sat-3-2", true, func() Request { return &Path{} }},
		{"distance", "Show the straight distance between two nodes", "distance sat-0-0 gs-svalbard", true, func() Request { return &Distance{} }},
		{"node", "Show a node's position, neighbours, battery, queue and resource use", "node sat-0-0", true, func() Request { return &Node{} }},
		{"routes", "Show a node's routing table, read from the kernel", "routes sat-0-0", true, func() Request { return &Routes{} }},
		{"ping", "Measure the round-trip time beside the model's", "ping sat-0-0 sat-3-2 --count 10", false, newPing},
		{"perf", "Measure TCP goodput beside the path's rate", "perf sat-0-0 sat-3-2 --duration 5s", false, newPerf},
		{"inject", "Give a satellite a task, or play a trace of tasks", "inject --from sat-0-0 --to sat-3-2 --size 100MB --wait", false, func() Request { return &Inject{} }},
		{"exec", "Run a command in a node", "exec sat-0-0 -- traceroute sat-3-2", false, func() Request { return &Exec{} }},
		{"cp", "Copy a file or folder into a folder of a node, or out of one", "cp model.onnx sat-0-0:/tmp", false, func() Request { return &Copy{} }},
		{"capture", "Capture a node's packets as pcapng", "capture sat-0-0 --write - | wireshark -k -i -", false, func() Request { return &Capture{} }},
		{"fail", "Fail nodes, a link, or a seeded share of the satellites", "fail --share 10% --seed 7", false, func() Request { return &Fail{} }},
		{"recover", "Bring back failed nodes or links", "recover --all", false, func() Request { return &Recover{} }},
		{"shape", "Set the rate, delay, jitter or loss of a link", "shape sat-0-0 sat-0-1 --rate 50Mbps --loss 1%", false, func() Request { return &Shape{} }},
		{"pin", "Make a node send packets for a destination through one neighbour", "pin sat-0-0 sat-3-2 --via sat-0-1", false, func() Request { return &Pin{} }},
		{"gap", "Set the time without a link at each handover", "gap 200ms", false, func() Request { return &Gap{} }},
		{"stop", "End a run early; down also waits for it", "stop", false, func() Request { return &Stop{} }},
	}
}

// Invalid is an error in a request, as against one in carrying it out.
type Invalid struct{ Cause error }

func (e *Invalid) Error() string { return e.Cause.Error() }
func (e *Invalid) Unwrap() error { return e.Cause }

// Find returns the action of that name.
func Find(name string) (Spec, error) {
	var names []string
	for _, spec := range Specs() {
		if spec.Name == name {
			return spec, nil
		}
		names = append(names, spec.Name)
	}
	return Spec{}, &Invalid{fmt.Errorf("there is no action %q; %s", name, textfile.Suggest(name, names))}
}

// Parse reads a JSON object of arguments over the defaults.
func (s Spec) Parse(args json.RawMessage) (Request, error) {
	var given map[string]json.RawMessage
	if len(bytes.TrimSpace(args)) > 0 {
		if err := json.Unmarshal(args, &given); err != nil {
			return nil, &Invalid{fmt.Errorf("%s: the arguments must be one JSON object: %w", s.Name, err)}
		}
	}
	request := s.New()
	for _, key := range slices.Sorted(maps.Keys(given)) {
		field, err := FieldNamed(request, key)
		if err == nil {
			err = field.setJSON(given[key])
		}
		if err != nil {
			return nil, &Invalid{fmt.Errorf("%s: %s: %w", s.Name, key, err)}
		}
	}
	return request, nil
}

// Check refuses a request that lacks an argument or could never work on an emulated run.
func (s Spec) Check(request Request, c *topology.Constellation) error {
	if err := s.checkEmulation(request, c.Scenario); err != nil {
		return err
	}
	return s.checkModel(request, c)
}

// checkEmulation refuses the values that only a simulation takes.
func (s Spec) checkEmulation(request Request, sc *scenario.Scenario) error {
	if shape, ok := request.(*Shape); ok {
		if err := shape.override().CheckEmulation(sc); err != nil {
			return &Invalid{fmt.Errorf("%s: %w", s.Name, err)}
		}
	}
	return nil
}

func (s Spec) checkModel(request Request, c *topology.Constellation) error {
	for _, field := range Fields(request) {
		if field.Required && field.missing() {
			return &Invalid{fmt.Errorf("%s: %s is missing: %s", s.Name, field.Name, field.Help)}
		}
	}
	if err := request.Check(c); err != nil {
		return &Invalid{fmt.Errorf("%s: %w", s.Name, err)}
	}
	return nil
}

// Anchor makes a request's paths on the host absolute, from dir.
func Anchor(request Request, dir string) {
	if withPaths, ok := request.(interface{ anchor(dir string) }); ok {
		withPaths.anchor(dir)
	}
}

// lookupAll finds several nodes.
func lookupAll(c *topology.Constellation, names ...string) ([]topology.NodeID, error) {
	ids := make([]topology.NodeID, len(names))
	for i, name := range names {
		var err error
		if ids[i], err = c.Lookup(name); err != nil {
			return nil, err
		}
	}
	return ids, nil
}
