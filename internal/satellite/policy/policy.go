// Package policy holds the policies that ship beside the paper's own: the
// baselines and phoenix-plus. Importing it registers them.
package policy

import "github.com/phoenix-testbed/testbed/phoenix"

// External is the scheduler name under which a program in each node decides.
const External = "external"

func init() {
	phoenix.Register("local", func(phoenix.Satellite) phoenix.Policy { return local{} })
	phoenix.Register("l2d2", func(phoenix.Satellite) phoenix.Policy { return l2d2{} })
	phoenix.Register("oec", func(phoenix.Satellite) phoenix.Policy { return &oec{} })
	phoenix.Register("mhspo", func(phoenix.Satellite) phoenix.Policy { return &mhspo{} })
	phoenix.Register("phoenix-plus", newPlus)
}

// New returns the named policy for one satellite.
func New(name string, self phoenix.Satellite) (phoenix.Policy, error) {
	return phoenix.New(name, self)
}

// Names returns the registered policies, sorted. External is not among them.
func Names() []string { return phoenix.Policies() }

// UsesPlanes reports whether the policy reads View.Planes, so that a satellite
// must have heard from the mission centre before it places a task. That is
// assumed of every policy that a user adds.
func UsesPlanes(name string) bool { return name != "local" && name != "l2d2" && name != "mhspo" }

// local processes every task where it was created, at once.
type local struct{}

func (local) Place(view *phoenix.View, _ phoenix.Task) phoenix.Node { return view.Self.Node }

// l2d2 sends every task to the ground, however long it has to wait. Which
// satellite gets which antenna is settled by the contact plan.
type l2d2 struct{}

func (l2d2) Place(*phoenix.View, phoenix.Task) phoenix.Node { return phoenix.Ground }

// oec deals a satellite's tasks to the satellites of its plane in turn,
// starting with itself. They process at once, blind to sunlight.
type oec struct{ turn int }

func (o *oec) Place(view *phoenix.View, _ phoenix.Task) phoenix.Node {
	plane := view.Planes[view.Self.Plane]
	index := (int(view.Self.Node-plane.First) + o.turn) % plane.Size
	o.turn++
	return plane.First + phoenix.Node(index)
}
