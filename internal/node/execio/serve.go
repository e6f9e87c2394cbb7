package execio

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
)

// Serve runs the one command that Attach sends from the other end of conn,
// and closes conn. The context given to run ends when the other end goes away.
// An error from run goes to the other end; Serve returns errors of the stream.
func Serve(conn io.ReadWriteCloser, run func(context.Context, Command) (int, error)) error {
	defer conn.Close()
	s := &stream{conn: conn}
	k, body, err := s.receive()
	if err != nil {
		return fmt.Errorf("read the command: %w", err)
	}
	var request startRequest
	if k != kindStart || json.Unmarshal(body, &request) != nil {
		return errors.New("the stream does not begin with a command")
	}

	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	input := make(chan []byte, stdinWindow)
	resize := make(chan Size, 1)
	var reader sync.WaitGroup
	reader.Go(func() {
		defer cancel()
		receiveInput(s, input, resize)
	})

	command := Command{
		Args:   convert[string](request.Args),
		Env:    convert[string](request.Env),
		Stdout: frameWriter{s, kindStdout},
		Stderr: frameWriter{s, kindStderr},
		TTY:    request.TTY,
		Size:   request.Size,
		Resize: resize,
	}
	if request.Stdin {
		command.Stdin = &inputReader{stream: s, frames: input, gone: ctx.Done()}
	}
	code, err := run(ctx, command)
	result := exitStatus{Code: code}
	if err != nil {
		result.Error = err.Error()
	}
	// The other end closes first. Closing a socket with input unread resets
	// it, which can discard the output that is still on its way.
	if err = sendJSON(s, kindEnd, result); err != nil {
		conn.Close()
	}
	reader.Wait()
	return err
}

// receiveInput returns when the stream ends or breaks the protocol.
func receiveInput(s *stream, input chan<- []byte, resize chan Size) {
	for {
		k, body, err := s.receive()
		if err != nil {
			return
		}
		switch k {
		case kindStdin:
			select {
			case input <- body:
			default:
				return
			}
		case kindResize:
			var size Size
			if json.Unmarshal(body, &size) != nil {
				return
			}
			select {
			case <-resize: // only the latest size matters
			default:
			}
			resize <- size
		default:
			return
		}
	}
}

type inputReader struct {
	stream *stream
	frames <-chan []byte
	gone   <-chan struct{}
	unread []byte
	ended  bool
}

func (r *inputReader) Read(buffer []byte) (int, error) {
	if len(r.unread) == 0 && !r.ended {
		select {
		case r.unread = <-r.frames:
			r.ended = len(r.unread) == 0
		case <-r.gone:
			return 0, io.ErrUnexpectedEOF
		}
		if err := r.stream.send(kindTaken, nil); err != nil {
			return 0, err
		}
	}
	if r.ended {
		return 0, io.EOF
	}
	n := copy(buffer, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
