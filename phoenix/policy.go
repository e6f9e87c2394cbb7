package phoenix

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// Policy decides where the tasks of one satellite are processed. Each
// satellite has a value of its own, which is given one task at a time.
type Policy interface {
	// Place returns view.Self.Node, another satellite, or Ground. It must not
	// change the view, nor keep it or its slices.
	Place(view *View, task Task) Node
}

// Arranger is a Policy that also decides when its satellite processes the
// tasks that it holds. Under any other policy the task with the earliest
// deadline starts as soon as the processor is free.
type Arranger interface {
	// Next picks the task to run next and its start, no earlier than now. The
	// queue is sorted by deadline and is not empty. Next is asked again if
	// anything changes before that start. It may run while Place does, so it
	// must not touch the policy's state.
	Next(now time.Duration, queue []Task, sunlight Spans) (index int, start time.Duration)
}

// Satellite is what a satellite knows about itself from the start.
type Satellite struct {
	Node       Node
	Plane      int
	Period     time.Duration // cyc
	Power      Power
	ISLRateBps int64
	Seed       uint64 // the scenario's; mix it with Node for a random stream of one's own
}

// Plane is an orbital plane, with what the mission centre publishes about it
// for one orbital period.
type Plane struct {
	First  Node          // its satellites are First, First+1, …
	Size   int           // … and there are this many
	East   int           // the plane that its ISLs lead to on one side, or -1
	West   int           // the same on the other side
	Sunlit time.Duration // sunlit[i]: time in sunlight, summed over its satellites
	Demand time.Duration // task[i]: processing time of the tasks that they will create
	Set    []int         // alt_set[i]: the planes that it may offload to, itself first
}

// Satellites lists the satellites of the plane, in their order along it.
func (p Plane) Satellites() []Node {
	nodes := make([]Node, p.Size)
	for i := range nodes {
		nodes[i] = p.First + Node(i)
	}
	return nodes
}

// State is what a satellite answers to a query. Its size is fixed, so that it
// fits one datagram.
type State struct {
	Node       Node
	Charge     Joules
	Sunlit     time.Duration // time in sunlight within the next orbital period
	Sun        Span          // what is left of the present span of sunlight, or else the next span
	Backlog    time.Duration // processing time of the tasks that it holds or is receiving
	Receiving  int32         // payloads on their way in
	Neighbours [4]Node       // the satellites at the other end of its ISLs, then Nobody
}

// View is all that a policy can know when it places a task.
type View struct {
	Self     Satellite
	Now      time.Duration
	State    State    // the satellite's own
	Sunlight Spans    // for at least one orbital period ahead
	Contacts Contacts // as planned, for at least one orbital period ahead
	Planes   []Plane  // all planes, as last published by the mission centre

	Queue []Task        // waiting for the processor, sorted by deadline
	Free  time.Duration // when the running task ends, or Now

	DownlinkBytes int64 // waiting for the link to the ground, without the payload on its way
	Sending       int   // payloads waiting for, or on their way to, other satellites

	// Ask queries satellites, all at once, and returns the answers in the
	// order of the peers. One that does not answer in time is left out. In the
	// emulator this costs a real round trip. The next call may reuse the result.
	Ask func(peers []Node) []State
}

var (
	registryLock sync.Mutex
	registry     = map[string]func(Satellite) Policy{"phoenix": newOffloader}
)

// Register makes a policy available under a name, for the scenario key
// "scheduler". Call it before testbed.Main. It panics if the name is taken.
func Register(name string, construct func(Satellite) Policy) {
	registryLock.Lock()
	defer registryLock.Unlock()
	if name == "" || construct == nil {
		panic("phoenix.Register needs a name and a constructor")
	}
	if registry[name] != nil || name == "external" {
		panic(fmt.Sprintf("phoenix.Register: the name %q is taken; choose another", name))
	}
	registry[name] = construct
}

// Policies returns the registered names, sorted.
func Policies() []string {
	registryLock.Lock()
	defer registryLock.Unlock()
	return slices.Sorted(maps.Keys(registry))
}

// New returns the named policy for one satellite.
func New(name string, self Satellite) (Policy, error) {
	registryLock.Lock()
	construct := registry[name]
	registryLock.Unlock()
	if construct == nil {
		return nil, fmt.Errorf("there is no policy %q; choose one of %s", name, strings.Join(Policies(), ", "))
	}
	return construct(self), nil
}
