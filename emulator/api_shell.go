//go:build linux

package emulator

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// ExecOptions holds a program's streams. A nil one is empty, or discards.
// Stdout and Stderr may be the same writer.
type ExecOptions struct {
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	_              extensible
}

// ExecResult is how a program ended.
type ExecResult struct {
	ExitCode int // -1 along with an error
	_        extensible
}

// Exec runs a program in a node, and waits for it. An exit code other than 0 is
// no error. The end of ctx or of the run kills the program, which sees wall time.
func (r *Run) Exec(ctx context.Context, node string, command []string, options ExecOptions) (ExecResult, error) {
	request := &action.Exec{One: action.One{Node: node}, Command: command}
	code, err := performStream(ctx, r, "exec", request, execio.Command{Stdin: options.Stdin, Stdout: options.Stdout, Stderr: options.Stderr})
	if err != nil {
		code = -1
	}
	return ExecResult{ExitCode: code}, err
}

// CopyIn copies a file or folder of the host into a folder of a node, outside
// the emulated links. It returns the path of the copy in the node.
func (r *Run) CopyIn(ctx context.Context, node, hostPath, nodeDir string) (string, error) {
	onHost, inNode, err := r.copyPlaces(node, hostPath, nodeDir)
	if err != nil {
		return "", err
	}
	a, err := perform[action.Written](ctx, r, "cp", &action.Copy{From: onHost, To: inNode})
	_, copied := action.SplitPlace(a.Path)
	return copied, err
}

// CopyOut copies a file or folder of a node into a folder of the host, outside
// the emulated links. It returns the absolute path of the copy on the host.
func (r *Run) CopyOut(ctx context.Context, node, nodePath, hostDir string) (string, error) {
	onHost, inNode, err := r.copyPlaces(node, hostDir, nodePath)
	if err != nil {
		return "", err
	}
	a, err := perform[action.Written](ctx, r, "cp", &action.Copy{From: inNode, To: onHost})
	return a.Path, err
}

// copyPlaces writes the ends of a copy as PATH and NODE:PATH. It uses the
// absolute path and the node's own name, since either may have a colon as given.
func (r *Run) copyPlaces(node, hostPath, nodePath string) (onHost, inNode string, err error) {
	id, err := r.constellation.Lookup(node)
	if err != nil {
		return "", "", invalidArgument("cp", err)
	}
	if hostPath == "" {
		return "", "", invalidArgument("cp", errors.New(`the path on the host is empty; write "." for the working folder`))
	}
	onHost, err = filepath.Abs(hostPath)
	return onHost, r.constellation.Nodes[id].Name + ":" + nodePath, err
}

// CaptureOptions says what to capture. A zero field sets no limit.
type CaptureOptions struct {
	Peer     string        // only the link to this neighbour
	Count    int           // stop after this many packets
	Duration time.Duration // stop after this much scenario time
	Snaplen  Bytes         // keep only this much of each packet

	// Started, unless nil, is called once the capture misses no packet. It should return soon.
	Started func()
}

// CaptureResult is what a capture wrote.
type CaptureResult struct {
	Size Bytes // of the pcapng stream
	_    extensible
}

// Capture writes a node's packets to w as pcapng. It returns at the count or the
// duration, or when ctx or the run ends, none of which is an error.
func (r *Run) Capture(ctx context.Context, node string, w io.Writer, options CaptureOptions) (CaptureResult, error) {
	if w == nil {
		return CaptureResult{}, invalidArgument("capture", errors.New("the writer is nil"))
	}
	request := &action.Capture{
		One: action.One{Node: node}, Peer: options.Peer, Write: action.Stdout,
		Count: options.Count, Duration: units.Duration(options.Duration), Snaplen: int(options.Snaplen),
	}
	out := &captureWriter{w: w, started: options.Started}
	_, err := performStream(ctx, r, "capture", request, execio.Command{Stdout: out})
	return CaptureResult{Size: out.written}, err
}

// captureWriter counts bytes, and reports the first: a capture writes its header once it listens.
type captureWriter struct {
	w       io.Writer
	started func()
	written Bytes
}

func (c *captureWriter) Write(data []byte) (int, error) {
	if c.started != nil {
		c.started()
		c.started = nil
	}
	n, err := c.w.Write(data)
	c.written += Bytes(n)
	return n, err
}
