//go:build linux

// Package container runs nodes: each is one process, the agent, in its own
// network, PID, mount, UTS and IPC namespaces. The docker runtime has an engine
// make them; the native runtime makes them itself. One run may use both.
package container

import (
	"context"
	"io"
	"net/netip"
	"os"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// The names of the runtimes.
const (
	Auto   = "auto"
	Docker = "docker"
	Native = "native"
	// Mixed is what Native becomes when some nodes name an image: those run on Docker.
	Mixed = "native+docker"
)

// Options describe all the nodes of a run.
type Options struct {
	Dir   *statedir.Dir
	Hosts []Host // the /etc/hosts of every node

	// Exited is told of a node whose agent ended before Close. Failed is told,
	// once, that the runtime as a whole is lost. Both may be nil, are called from
	// the runtime's goroutines, and must return quickly.
	Exited func(node string, cause error)
	Failed func(cause error)
}

// Host is one line of /etc/hosts.
type Host struct {
	Addr  netip.Addr
	Names []string
}

// Spec describes one node.
type Spec struct {
	Name   string
	Image  string // empty for the built-in image; only Docker takes another
	Mounts []Mount
	CPUs   float64     // 0 for no limit
	Memory units.Bytes // 0 for no limit

	// NetAdmin lets programs in the node change its routes and interfaces.
	NetAdmin bool
	// AgentRunsCommands must be set if the agent itself may start programs.
	// Exec does not need it.
	AgentRunsCommands bool
}

// Mount shows a file or folder of the host in a node. Both paths are absolute.
type Mount struct {
	Source, Target string
	ReadOnly       bool
}

// Usage is what the processes of a node consume.
type Usage struct {
	CPU    time.Duration
	Memory units.Bytes
}

// Runtime starts nodes. Its methods are safe for concurrent use.
type Runtime interface {
	// Parallelism returns how many calls of Start are best made at a time.
	Parallelism() int
	// Start returns once the node's agent process exists.
	Start(ctx context.Context, spec Spec) (Node, error)
	// Close removes every node, whether or not Start returned it. No call of
	// Start may be under way. It calls progress unless that is nil.
	Close(progress func(done, total int)) error
}

// Node is a running node. Its methods are safe for concurrent use.
type Node interface {
	// PID returns the agent's process ID on the host.
	PID() int
	// OpenNetNS opens the node's network namespace. The caller closes the file.
	OpenNetNS() (*os.File, error)
	// Exec runs a command to its end, or kills it when ctx ends. As in a shell,
	// the code is 127 for a program that is not there and 128+n for signal n.
	Exec(ctx context.Context, command execio.Command) (exitCode int, err error)
	// CopyIn unpacks a tar archive into a folder, which it creates if need be.
	CopyIn(ctx context.Context, dir string, archive io.Reader) error
	// CopyOut writes a file or a folder as a tar archive.
	CopyOut(ctx context.Context, path string, archive io.Writer) error
	Usage(ctx context.Context) (Usage, error)
}
