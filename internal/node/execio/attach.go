package execio

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
)

// Attach has the Serve at the other end of conn run a command, and returns
// its exit code. It closes conn. Ending ctx ends the command.
func Attach(ctx context.Context, conn io.ReadWriteCloser, command Command) (int, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	var senders sync.WaitGroup
	defer senders.Wait()
	defer cancel(nil)
	senders.Go(func() {
		<-ctx.Done()
		conn.Close()
	})

	s := &stream{conn: conn}
	err := sendJSON(s, kindStart, startRequest{
		Args:  convert[[]byte](command.Args),
		Env:   convert[[]byte](command.Env),
		Stdin: command.Stdin != nil,
		TTY:   command.TTY,
		Size:  command.Size,
	})
	if err != nil {
		return 0, fmt.Errorf("send the command: %w", err)
	}
	unread := make(chan struct{}, stdinWindow)
	if command.Stdin != nil {
		// Nothing can interrupt a read of a terminal, so this one is not awaited.
		go func() {
			if err := sendInput(ctx, s, command.Stdin, unread); err != nil {
				cancel(fmt.Errorf("read the command's input: %w", err))
			}
		}()
	}
	senders.Go(func() {
		command.FollowResizes(ctx, func(size Size) error { return sendJSON(s, kindResize, size) })
	})

	code, err := receiveOutput(s, command, unread)
	if err != nil && ctx.Err() != nil {
		return 0, context.Cause(ctx)
	}
	return code, err
}

// sendInput returns only errors of stdin; the receiver reports a broken stream.
func sendInput(ctx context.Context, s *stream, stdin io.Reader, unread chan<- struct{}) error {
	send := func(body []byte) bool {
		select {
		case unread <- struct{}{}:
			return s.send(kindStdin, body) == nil
		case <-ctx.Done():
			return false
		}
	}
	buffer := make([]byte, chunkBytes)
	for {
		n, err := stdin.Read(buffer)
		if n > 0 && !send(buffer[:n]) {
			return nil
		}
		if errors.Is(err, io.EOF) {
			send(nil)
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func receiveOutput(s *stream, command Command, unread <-chan struct{}) (int, error) {
	outputs := map[kind]io.Writer{kindStdout: command.Stdout, kindStderr: command.Stderr}
	for {
		k, body, err := s.receive()
		if err != nil {
			return 0, fmt.Errorf("the connection broke before the command ended: %w", err)
		}
		switch k {
		case kindStdout, kindStderr:
			if output := outputs[k]; output != nil {
				if _, err := output.Write(body); err != nil {
					return 0, fmt.Errorf("write the command's output: %w", err)
				}
			}
		case kindTaken:
			select {
			case <-unread:
			default:
			}
		case kindEnd:
			var result exitStatus
			if err := json.Unmarshal(body, &result); err != nil {
				return 0, fmt.Errorf("read the command's exit code: %w", err)
			}
			if result.Error != "" {
				return result.Code, errors.New(result.Error)
			}
			return result.Code, nil
		default:
			return 0, fmt.Errorf("unknown frame of kind %d; use the same testbed version at both ends", k)
		}
	}
}
