//go:build linux

package container

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// TestRuntimes runs the tests of this file on a node of each runtime.

func testStreams(t *testing.T, _ fixture, node Node) {
	input := make([]byte, 3<<20)
	rand.Read(input)
	var stdout, stderr bytes.Buffer
	code, err := node.Exec(t.Context(), execio.Command{
		Args: []string{"sh", "-c", `cat; echo "$WORD" >&2; exit 3`}, Env: []string{"WORD=two words"},
		Stdin: bytes.NewReader(input), Stdout: &stdout, Stderr: &stderr,
	})
	if code != 3 || err != nil || !bytes.Equal(stdout.Bytes(), input) || stderr.String() != "two words\n" {
		t.Errorf("code %d, %v, %d bytes back, stderr %q", code, err, stdout.Len(), &stderr)
	}
	for want, args := range map[int][]string{127: {"no-such-program"}, 137: {"sh", "-c", "kill -9 $$"}} {
		if code, err := node.Exec(t.Context(), execio.Command{Args: args, Stdin: bytes.NewReader(input)}); code != want || err != nil {
			t.Errorf("%q: code %d, %v; want %d", args, code, err, want)
		}
	}
}

// transcript is output that a test reads while it is being written.
type transcript struct {
	sync.Mutex
	text strings.Builder
}

func (w *transcript) Write(data []byte) (int, error) {
	w.Lock()
	defer w.Unlock()
	return w.text.Write(data)
}

func (w *transcript) await(t *testing.T, text string) {
	t.Helper()
	testenv.Eventually(t, "the output "+text, func() bool {
		w.Lock()
		defer w.Unlock()
		return strings.Contains(w.text.String(), text)
	})
}

func testTerminal(t *testing.T, _ fixture, node Node) {
	keys, keyboard := io.Pipe()
	defer keyboard.Close()
	sizes := make(chan execio.Size, 1)
	var screen transcript
	done := make(chan string)
	go func() {
		code, err := node.Exec(context.Background(), execio.Command{
			Args: []string{"sh", "-c", `tty; stty size; until [ "$(stty size)" = "40 100" ]; do sleep 0.05; done; echo resized; exec cat`},
			TTY:  true, Size: execio.Size{Rows: 30, Cols: 90}, Resize: sizes, Stdin: keys, Stdout: &screen,
		})
		done <- fmt.Sprint(code, err)
	}()
	screen.await(t, "/dev/pts/")
	screen.await(t, "30 90\r\n")
	sizes <- execio.Size{Rows: 40, Cols: 100}
	screen.await(t, "resized")
	fmt.Fprint(keyboard, "word\n")
	screen.await(t, "word\r\nword\r\n") // the terminal's echo, then cat's
	fmt.Fprint(keyboard, "\x03")
	expect(t, <-done, "130 <nil>")
}

// A stalled writer takes nothing for longer than Docker waits for its own streams.
type stalled struct{ bytes int }

func (w *stalled) Write(data []byte) (int, error) {
	if w.bytes == 0 {
		time.Sleep(2500 * time.Millisecond)
	}
	w.bytes += len(data)
	return len(data), nil
}

func testSlowReader(t *testing.T, _ fixture, node Node) {
	var readers sync.WaitGroup
	for _, size := range []int{70_000, 1_300_000} {
		readers.Go(func() {
			var out stalled
			code, err := node.Exec(t.Context(), execio.Command{Args: []string{"head", "-c", fmt.Sprint(size), "/dev/zero"}, Stdout: &out})
			if code != 0 || err != nil || out.bytes != size {
				t.Errorf("code %d, %v, %d of %d bytes", code, err, out.bytes, size)
			}
		})
	}
	readers.Wait()
}

func testCancel(t *testing.T, _ fixture, node Node) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var out transcript
	done := make(chan error)
	go func() {
		_, err := node.Exec(ctx, execio.Command{Args: []string{"sh", "-c", "sleep 600 & echo started; wait"}, Stdout: &out})
		done <- err
	}()
	out.await(t, "started")
	cancel()
	if err := <-done; !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled command returned %v", err)
	}
	awaitAlone(t, node)
}

// awaitAlone waits until the agent is the node's only process, zombies included.
func awaitAlone(t *testing.T, node Node) {
	t.Helper()
	testenv.Eventually(t, "the node's other processes to be gone", func() bool {
		processes, _ := filepath.Glob(fmt.Sprintf("/proc/%d/root/proc/[0-9]*", node.PID()))
		return len(processes) == 1
	})
}

func testCopy(t *testing.T, _ fixture, node Node) {
	source, back := filepath.Join(t.TempDir(), "results"), t.TempDir()
	if err := errors.Join(os.Mkdir(source, 0o755), os.WriteFile(filepath.Join(source, "a b"), []byte("text"), 0o750)); err != nil {
		t.Fatal(err)
	}
	var in, out bytes.Buffer
	err := errors.Join(execio.Pack(source, &in), node.CopyIn(t.Context(), "/new/place", &in),
		node.CopyOut(t.Context(), "/new/place/results", &out), execio.Unpack(&out, back))
	if err != nil {
		t.Fatal(err)
	}
	text, _ := os.ReadFile(filepath.Join(back, "results", "a b"))
	expect(t, string(text), "text")
	if err := node.CopyOut(t.Context(), source, io.Discard); err == nil || !strings.Contains(err.Error(), "no such file") {
		t.Errorf("copying a path of the host out of a node: %v", err)
	}
}
