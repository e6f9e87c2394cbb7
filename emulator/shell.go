//go:build linux

package emulator

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

func (r *Run) exec(ctx context.Context, request *action.Exec, streams execio.Command) (int, error) {
	node := r.id(request.Node)
	host, err := r.hostOf(node)
	if err != nil {
		return 0, err
	}
	streams.Args = request.Command
	return host.Exec(ctx, node, streams)
}

// execCollected runs a command that nobody is attached to. One that outlasts
// the run is ended with it, and its output is kept.
func (r *Run) execCollected(ctx context.Context, request *action.Exec) (action.Answer, error) {
	var stdout, stderr head
	code, err := r.exec(ctx, request, execio.Command{Stdout: &stdout, Stderr: &stderr})
	if err != nil && r.ctx.Err() != nil {
		code, err = -1, nil
	}
	return action.ExecAnswer{ExitCode: code, Stdout: stdout.text.String(), Stderr: stderr.text.String(), Truncated: stdout.cut || stderr.cut}, err
}

// head keeps the first megabyte written to it.
type head struct {
	text strings.Builder
	cut  bool
}

func (h *head) Write(data []byte) (int, error) {
	room := 1<<20 - h.text.Len()
	h.text.Write(data[:min(len(data), room)])
	h.cut = h.cut || len(data) > room
	return len(data), nil
}

func (r *Run) copy(ctx context.Context, request *action.Copy) (action.Answer, error) {
	fromNode, from := action.SplitPlace(request.From)
	toNode, to := action.SplitPlace(request.To)
	node := r.id(fromNode + toNode)
	host, err := r.hostOf(node)
	if err != nil {
		return nil, err
	}
	copied := path.Join(to, path.Base(from))
	if toNode != "" {
		return action.Written{Path: r.constellation.Name(node) + ":" + copied}, copyIn(ctx, host, node, from, to)
	}
	return action.Written{Path: copied}, pipe(
		func(archive io.Writer) error { return host.CopyOut(ctx, node, from, archive) },
		func(archive io.Reader) error { return execio.Unpack(archive, to) })
}

func copyIn(ctx context.Context, host worker.Host, node topology.NodeID, from, dir string) error {
	return pipe(
		func(archive io.Writer) error { return execio.Pack(from, archive) },
		func(archive io.Reader) error { return host.CopyIn(ctx, node, dir, archive) })
}

// pipe joins a writer to a reader, and returns the error of the one that failed first.
func pipe(write func(io.Writer) error, read func(io.Reader) error) error {
	reader, writer := io.Pipe()
	written := make(chan error, 1)
	go func() {
		err := write(writer)
		written <- err
		writer.CloseWithError(err)
	}()
	err := read(reader)
	if err == nil {
		// An archive may end in padding that its reader leaves.
		_, err = io.Copy(io.Discard, reader)
	}
	select {
	case cause := <-written:
		if cause != nil {
			return cause
		}
	default:
		reader.Close()
		<-written //nolint:errcheck // it only says that the pipe was closed
	}
	return err
}

func (r *Run) capture(ctx context.Context, request *action.Capture, out io.Writer) error {
	node := r.id(request.Node)
	host, err := r.hostOf(node)
	if err != nil {
		return err
	}
	if request.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, r.clock.Wall(time.Duration(request.Duration)))
		defer cancel()
	}
	if err := host.Capture(ctx, node, r.id(request.Peer), request.Count, request.Snaplen, out); err != nil && !errors.Is(err, ctx.Err()) {
		return err
	}
	return nil
}

func (r *Run) captureToFile(ctx context.Context, request *action.Capture) (action.Answer, error) {
	var file *os.File
	var err error
	switch request.Write {
	case action.Stdout:
		return nil, errors.New("only the command can stream a capture; give write a file, or leave it out")
	case "":
		file, err = os.CreateTemp(r.results.Dir(), fmt.Sprintf("capture-%s-%.0fs-*.pcapng", r.constellation.Name(r.id(request.Node)), r.now().Seconds()))
		if err == nil {
			err = file.Chmod(0o644)
		}
	default:
		file, err = os.OpenFile(filepath.Clean(request.Write), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	}
	if err != nil {
		return nil, err
	}
	err = r.capture(ctx, request, file)
	return action.Written{Path: file.Name()}, errors.Join(err, file.Close())
}
