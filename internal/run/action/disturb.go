package action

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Disturbance is a request that changes links, nodes or routes.
type Disturbance interface {
	Request
	// Change returns what the request does if it is made at a time.
	Change(c *topology.Constellation, at time.Duration) (topology.Change, error)
}

func checkChange(d Disturbance, c *topology.Constellation) error {
	change, err := d.Change(c, 0)
	if err != nil {
		return err
	}
	return c.Check(change)
}

// Target names what fails or recovers.
type Target struct {
	Nodes []string    `json:"node,omitempty" arg:"optional" help:"the nodes"`
	Link  bool        `json:"link,omitempty" help:"the link between the two nodes, in place of the nodes"`
	Share units.Share `json:"share,omitempty" help:"a share of all satellites, such as 10%"`
	Seed  *int64      `json:"seed,omitempty" help:"chooses the share's satellites (default: the scenario's seed)"`
}

func (t *Target) change(c *topology.Constellation, onNodes, onLink topology.Op) (topology.Change, error) {
	ids, err := lookupAll(c, t.Nodes...)
	switch {
	case err != nil:
		return topology.Change{}, err
	case (len(ids) > 0) == (t.Share > 0):
		return topology.Change{}, errors.New("give either nodes or a share above 0%")
	case t.Seed != nil && t.Share == 0:
		return topology.Change{}, errors.New("seed has no effect without share")
	case t.Link && len(ids) != 2:
		return topology.Change{}, fmt.Errorf("a link takes two nodes, not %d", len(ids))
	case t.Link:
		return topology.Change{Op: onLink, From: ids[0], To: ids[1]}, nil
	case t.Share > 0:
		seed := c.Scenario.Seed
		if t.Seed != nil {
			seed = *t.Seed
		}
		if ids = c.Sample(float64(t.Share), seed); len(ids) == 0 {
			return topology.Change{}, fmt.Errorf("%s of %d satellites is none; raise the share", t.Share, c.Satellites)
		}
	}
	return topology.Change{Op: onNodes, Nodes: ids}, nil
}

// Fail takes nodes or a link out of service.
type Fail struct{ Target }

// Check implements Request.
func (r *Fail) Check(c *topology.Constellation) error { return checkChange(r, c) }

// Change implements Disturbance.
func (r *Fail) Change(c *topology.Constellation, _ time.Duration) (topology.Change, error) {
	return r.change(c, topology.FailNodes, topology.FailLink)
}

// Recover undoes Fail.
type Recover struct {
	Target
	All bool `json:"all,omitempty" help:"every failed node and link"`
}

// Check implements Request.
func (r *Recover) Check(c *topology.Constellation) error { return checkChange(r, c) }

// Change implements Disturbance.
func (r *Recover) Change(c *topology.Constellation, _ time.Duration) (topology.Change, error) {
	if !r.All {
		return r.change(c, topology.RecoverNodes, topology.RecoverLink)
	}
	if len(r.Nodes) > 0 || r.Link || r.Share > 0 || r.Seed != nil {
		return topology.Change{}, errors.New("all takes no other argument")
	}
	return topology.Change{Op: topology.RecoverAll}, nil
}

// Shape overrides the model on one link.
type Shape struct {
	Pair
	Rate   *units.Rate     `json:"rate,omitempty" help:"such as 50Mbps"`
	Delay  *units.Duration `json:"delay,omitempty" help:"one way, in place of the propagation delay"`
	Jitter *units.Duration `json:"jitter,omitempty" help:"how far each packet's delay may stray"`
	Loss   *units.Share    `json:"loss,omitempty" help:"such as 1%"`
	OneWay bool            `json:"one_way,omitempty" help:"only from the first node to the second"`
	Reset  bool            `json:"reset,omitempty" help:"go back to the model"`
}

// Check implements Request.
func (r *Shape) Check(c *topology.Constellation) error { return checkChange(r, c) }

// Change implements Disturbance.
func (r *Shape) Change(c *topology.Constellation, _ time.Duration) (topology.Change, error) {
	from, to, err := r.IDs(c)
	change := topology.Change{Op: topology.ShapeLink, From: from, To: to, OneWay: r.OneWay, Override: r.override()}
	if r.Reset {
		change.Op = topology.ResetLink
	}
	if err == nil && r.Reset != (change.Override == topology.Override{}) {
		err = errors.New("give either reset, or some of rate, delay, jitter and loss")
	}
	return change, err
}

func (r *Shape) override() topology.Override {
	return topology.Override{Rate: r.Rate, Delay: (*time.Duration)(r.Delay), Jitter: (*time.Duration)(r.Jitter), Loss: r.Loss}
}

// Pin fixes a next hop.
type Pin struct {
	Pair
	Via   string `json:"via,omitempty" help:"the neighbour to send through"`
	Reset bool   `json:"reset,omitempty" help:"go back to the computed route"`
}

// Check implements Request.
func (r *Pin) Check(c *topology.Constellation) error { return checkChange(r, c) }

// Change implements Disturbance.
func (r *Pin) Change(c *topology.Constellation, _ time.Duration) (topology.Change, error) {
	from, to, err := r.IDs(c)
	switch {
	case err != nil:
		return topology.Change{}, err
	case r.Reset != (r.Via == ""):
		return topology.Change{}, errors.New("give either via or reset")
	case r.Reset:
		return topology.Change{Op: topology.UnpinHop, From: from, To: to}, nil
	}
	via, err := c.Lookup(r.Via)
	return topology.Change{Op: topology.PinHop, From: from, To: to, Via: via}, err
}

// Gap sets the handover gap for the handovers to come.
type Gap struct {
	Gap *units.Duration `json:"gap,omitempty" arg:"required" help:"such as 200ms, or 0s"`
}

// Check implements Request.
func (r *Gap) Check(c *topology.Constellation) error { return checkChange(r, c) }

// Change implements Disturbance.
func (r *Gap) Change(_ *topology.Constellation, at time.Duration) (topology.Change, error) {
	return topology.Change{Op: topology.SetGap, Gap: time.Duration(*r.Gap), At: at}, nil
}

// Stop ends the run.
type Stop struct{}

// Check implements Request.
func (*Stop) Check(*topology.Constellation) error { return nil }

// Applied answers a Disturbance or Stop.
type Applied struct {
	TimeS float64  `json:"time_s"`
	Nodes []string `json:"nodes,omitempty"` // those that failed or recovered
}

// Describe implements Answer.
func (a Applied) Describe(w io.Writer) {
	fmt.Fprintf(w, "applied at %.3f s", a.TimeS)
	if len(a.Nodes) > 0 {
		fmt.Fprint(w, " to ", strings.Join(a.Nodes, " "))
	}
	fmt.Fprintln(w)
}
