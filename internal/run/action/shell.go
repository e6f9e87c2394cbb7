package action

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// Exec runs a program in a node.
type Exec struct {
	One
	Command []string `json:"command" arg:"required" help:"the program and its arguments, as a list"`
}

// ExecAnswer answers an Exec whose streams nobody is attached to.
type ExecAnswer struct {
	ExitCode  int    `json:"exit_code"`
	Stdout    string `json:"stdout,omitempty"`
	Stderr    string `json:"stderr,omitempty"`
	Truncated bool   `json:"truncated,omitempty"`
}

// Describe implements Answer.
func (a ExecAnswer) Describe(w io.Writer) {
	fmt.Fprintf(w, "%s%sexit code %d\n", a.Stdout, a.Stderr, a.ExitCode)
}

// Copy copies between the host and a node.
type Copy struct {
	From string `json:"from" arg:"required" help:"a file or folder, as PATH or NODE:PATH"`
	To   string `json:"to" arg:"required" help:"the folder to put it in, as PATH or NODE:PATH"`
}

// SplitPlace splits NODE:PATH. A path of the host has no node; one with a
// colon in its first element is written with "./" before it.
func SplitPlace(place string) (node, path string) {
	if node, path, found := strings.Cut(place, ":"); found && node != "" && !strings.Contains(node, "/") {
		return node, path
	}
	return "", place
}

func (r *Copy) anchor(dir string) {
	for _, place := range []*string{&r.From, &r.To} {
		if node, _ := SplitPlace(*place); node == "" {
			*place = anchored(dir, *place)
		}
	}
}

// Check implements Request.
func (r *Copy) Check(c *topology.Constellation) error {
	fromNode, path := SplitPlace(r.From)
	toNode, toPath := SplitPlace(r.To)
	if (fromNode == "") == (toNode == "") {
		return errors.New("write exactly one of the two as NODE:PATH")
	}
	if toNode != "" {
		path = toPath
	}
	if !strings.HasPrefix(path, "/") {
		return fmt.Errorf("%q is not an absolute path in the node; write one such as /tmp", path)
	}
	_, err := c.Lookup(fromNode + toNode)
	return err
}

// Capture records packets.
type Capture struct {
	One
	Peer     string         `json:"peer,omitempty" arg:"optional" help:"only the link to this neighbour"`
	Write    string         `json:"write,omitempty" help:"a new file for the packets, or - for stdout (default: one in the results)"`
	Count    int            `json:"count,omitempty" help:"stop after this many packets"`
	Duration units.Duration `json:"duration,omitempty" help:"stop after this long"`
	Snaplen  int            `json:"snaplen,omitempty" help:"keep only this many bytes of each packet"`
}

// Stdout is the Capture.Write that streams.
const Stdout = "-"

func (r *Capture) anchor(dir string) {
	if r.Write != Stdout {
		r.Write = anchored(dir, r.Write)
	}
}

// Check implements Request.
func (r *Capture) Check(c *topology.Constellation) error {
	if r.Count < 0 || r.Duration < 0 || r.Snaplen < 0 {
		return errors.New("count, duration and snaplen cannot be negative")
	}
	if r.Peer != "" {
		return (&Pair{From: r.Node, To: r.Peer}).Check(c)
	}
	return r.One.Check(c)
}

// Written answers Copy and Capture.
type Written struct {
	Path string `json:"path"`
}

// Describe implements Answer.
func (a Written) Describe(w io.Writer) { fmt.Fprintln(w, a.Path) }
