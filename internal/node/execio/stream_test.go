package execio

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// call runs a command through both ends of an unbuffered connection.
func call(ctx context.Context, command Command, run func(context.Context, Command) (int, error)) (int, error) {
	client, server := net.Pipe()
	var serving sync.WaitGroup
	defer serving.Wait()
	serving.Go(func() { _ = Serve(server, run) }) // Attach reports the same breaks
	return Attach(ctx, client, command)
}

func TestStreamsAndExitCodeCross(t *testing.T) {
	input := make([]byte, 3*stdinWindow*chunkBytes+17)
	rand.Read(input)
	args, env := []string{"cat", "", "not UTF-8: \xff"}, []string{"A=b c"}
	var stdout, stderr bytes.Buffer
	code, err := call(t.Context(), Command{Args: args, Env: env, Stdin: bytes.NewReader(input), Stdout: &stdout, Stderr: &stderr},
		func(_ context.Context, c Command) (int, error) {
			if !slices.Equal(c.Args, args) || !slices.Equal(c.Env, env) {
				t.Errorf("arguments %q, environment %q", c.Args, c.Env)
			}
			all, err := io.ReadAll(c.Stdin)
			_, _ = c.Stdout.Write(all)
			fmt.Fprint(c.Stderr, "note")
			return 42, err
		})
	if code != 42 || err != nil || !bytes.Equal(stdout.Bytes(), input) || stderr.String() != "note" {
		t.Errorf("code %d, %v, %d of %d bytes, stderr %q", code, err, stdout.Len(), len(input), &stderr)
	}
}

func TestErrorCrosses(t *testing.T) {
	_, err := call(t.Context(), Command{}, func(_ context.Context, c Command) (int, error) {
		return 0, fmt.Errorf("no such node; input %v", c.Stdin)
	})
	if err == nil || err.Error() != "no such node; input <nil>" {
		t.Errorf("got %v", err)
	}
}

func TestResizeAndCancelPassUnreadInput(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	sizes := make(chan Size)
	command := Command{Stdin: rand.Reader, TTY: true, Size: Size{24, 80}, Resize: sizes}
	_, err := call(ctx, command, func(ctx context.Context, c Command) (int, error) {
		sizes <- Size{50, 132}
		if next := <-c.Resize; !c.TTY || c.Size != (Size{24, 80}) || next != (Size{50, 132}) {
			t.Errorf("terminal %v of %v, then %v", c.TTY, c.Size, next)
		}
		cancel()
		<-ctx.Done()
		return 0, nil
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestFailedInputIsNotItsEnd(t *testing.T) {
	broken := errors.New("disk error")
	_, err := call(t.Context(), Command{Stdin: iotest.ErrReader(broken)}, func(_ context.Context, c Command) (int, error) {
		if _, err := io.ReadAll(c.Stdin); err == nil {
			t.Error("the command saw a clean end of input")
		}
		return 0, nil
	})
	if !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
}

func TestLostServerIsNotSuccess(t *testing.T) {
	client, server := net.Pipe()
	go func() {
		_, _, _ = (&stream{conn: server}).receive()
		server.Close()
	}()
	if _, err := Attach(t.Context(), client, Command{}); err == nil || !strings.Contains(err.Error(), "broke") {
		t.Errorf("got %v", err)
	}
}

type script struct {
	io.Reader
	io.Writer
}

func (script) Close() error { return nil }

func FuzzServe(f *testing.F) {
	f.Add([]byte("\x01\x00\x00\x00\x0e{\"stdin\":true}\x02\x00\x00\x00\x01a\x03\x00\x00\x00\x02{}"))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n"))
	f.Fuzz(func(t *testing.T, sent []byte) {
		ran := false
		err := Serve(script{bytes.NewReader(sent), io.Discard}, func(ctx context.Context, c Command) (int, error) {
			if ran = true; c.Stdin != nil {
				_, _ = io.Copy(io.Discard, c.Stdin)
			}
			<-ctx.Done()
			return 0, nil
		})
		if ran != (err == nil) {
			t.Errorf("ran: %v, error: %v", ran, err)
		}
	})
}
