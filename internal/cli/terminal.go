//go:build linux

package cli

import (
	"cmp"
	"fmt"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"golang.org/x/term"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
)

// attachTerminal puts stdin, if it is a terminal, in raw mode and passes its
// size and type on to a command.
func attachTerminal(streams *execio.Command) (release func(), err error) {
	streams.Env = append(streams.Env, "TERM="+cmp.Or(os.Getenv("TERM"), "xterm"))
	streams.Size = execio.Size{Rows: 24, Cols: 80}
	fd := int(os.Stdin.Fd())
	if !term.IsTerminal(fd) {
		return func() {}, nil
	}
	before, err := term.MakeRaw(fd)
	if err != nil {
		return nil, fmt.Errorf("take over the terminal: %w", err)
	}
	size := func() execio.Size {
		cols, rows, _ := term.GetSize(fd) // a terminal that is gone has no size
		return execio.Size{Rows: uint16(rows), Cols: uint16(cols)}
	}
	sizes, changes, done := make(chan execio.Size), make(chan os.Signal, 1), make(chan struct{})
	streams.Size, streams.Resize = size(), sizes
	signal.Notify(changes, syscall.SIGWINCH)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for range changes {
			select {
			case sizes <- size():
			case <-done:
			}
		}
	})
	return func() {
		signal.Stop(changes)
		close(changes)
		close(done)
		watcher.Wait()
		_ = term.Restore(fd, before) // nothing else can be done for it
	}, nil
}
