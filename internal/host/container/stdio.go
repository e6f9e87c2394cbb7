//go:build linux

package container

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
)

// A launch starts a command on three standard streams, and returns the way to
// wait for its exit code. The end of ctx kills the command.
type launch func(ctx context.Context, command execio.Command, streams [3]*os.File) (wait func() (int, error), err error)

// run carries a command's streams while it runs.
func (p *process) run(ctx context.Context, command execio.Command, start launch) (int, error) {
	if len(command.Args) == 0 {
		return 0, errors.New("there is no command to run")
	}
	open := openPipes
	if command.TTY {
		open = p.openTerminal
		if !slices.ContainsFunc(command.Env, func(setting string) bool { return strings.HasPrefix(setting, "TERM=") }) {
			command.Env = append([]string{"TERM=xterm"}, command.Env...)
		}
	}
	ends, err := open(command)
	if err != nil {
		return 0, err
	}
	defer ends.close()
	var relays, resizer sync.WaitGroup
	defer resizer.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	wait, err := start(ctx, command, ends.child)
	if err != nil {
		return 0, fmt.Errorf("run a command in %s: %w", p.name, err)
	}
	ends.closeChildEnds()

	go ends.feed(command)
	if command.TTY {
		resizer.Go(func() { command.FollowResizes(ctx, ends.resize) })
	}
	for from, to := range ends.outputs {
		relays.Go(func() {
			if to == nil {
				to = io.Discard
			}
			if err := relay(to, from); err != nil {
				stop(fmt.Errorf("write the command's output: %w", err))
			}
		})
	}
	code, err := wait()
	ends.finish()
	relays.Wait()
	return code, cmp.Or(context.Cause(ctx), err)
}

// stdio holds both ends of a command's pipes or terminal.
type stdio struct {
	input   *os.File
	outputs map[*os.File]io.Writer
	child   [3]*os.File
}

func openPipes(command execio.Command) (*stdio, error) {
	stdin, input, errIn := os.Pipe()
	output, stdout, errOut := os.Pipe()
	ends := &stdio{input, map[*os.File]io.Writer{output: command.Stdout}, [3]*os.File{stdin, stdout, stdout}}
	err := errors.Join(errIn, errOut)
	// If both outputs go to one writer they share a pipe, which keeps their order and spares the writer a lock.
	if err == nil && !sameWriter(command.Stdout, command.Stderr) {
		output, ends.child[2], err = os.Pipe()
		ends.outputs[output] = command.Stderr
	}
	if err != nil {
		ends.close()
		return nil, err
	}
	return ends, nil
}

func sameWriter(a, b io.Writer) bool {
	return (a == nil || reflect.ValueOf(a).Comparable()) && a == b
}

// openTerminal takes a terminal from the node's own /dev/pts, so that it has a
// name there. The pty library can open only the host's.
func (p *process) openTerminal(command execio.Command) (*stdio, error) {
	master, err := p.open("root/dev/pts/ptmx", os.O_RDWR|unix.O_NOCTTY)
	if err != nil {
		return nil, err
	}
	var slave *os.File
	err = control(master, func(fd int) error {
		if err := unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0); err != nil {
			return err
		}
		peer, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.TIOCGPTPEER, unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC)
		if errno != 0 {
			return errno
		}
		slave = os.NewFile(peer, "terminal")
		return nil
	})
	if err != nil {
		master.Close()
		return nil, fmt.Errorf("open a terminal in %s: %w", p.name, err)
	}
	ends := &stdio{master, map[*os.File]io.Writer{master: command.Stdout}, [3]*os.File{slave, slave, slave}}
	_ = ends.resize(command.Size) // the command can run without a size
	return ends, nil
}

// feed copies a command's input, of which the command need not read all.
func (s *stdio) feed(command execio.Command) {
	if command.Stdin != nil {
		_, _ = io.Copy(s.input, command.Stdin)
	}
	if !command.TTY {
		s.input.Close()
	} else if command.Stdin != nil {
		// A terminal's input ends with Ctrl-D. Send two, since after an unfinished line the first only ends the line.
		_, _ = s.input.Write([]byte{4, 4})
	}
}

func (s *stdio) resize(size execio.Size) error {
	return control(s.input, func(fd int) error {
		return unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: size.Rows, Col: size.Cols})
	})
}

func (s *stdio) closeChildEnds() {
	for _, file := range s.child {
		file.Close()
	}
}

// finish tells each relay that the command has ended.
func (s *stdio) finish() {
	for output := range s.outputs {
		_ = output.SetReadDeadline(time.Unix(0, 1))
	}
}

func (s *stdio) close() {
	s.closeChildEnds()
	s.input.Close()
	for output := range s.outputs {
		output.Close()
	}
}

// maxBuffered is above what a pipe or a terminal can hold.
const maxBuffered = 1 << 20

// relay copies a command's output, and returns only errors of writing. After
// finish it takes what is buffered and waits for no more, since a daemon that
// the command left behind may hold the other end open for ever.
func relay(to io.Writer, from *os.File) error {
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		if err != nil {
			return nil
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return err
		}
	}
	return control(from, func(fd int) error {
		for taken := 0; taken < maxBuffered; {
			n, _ := unix.Read(fd, buffer)
			if n <= 0 {
				break
			}
			if _, err := to.Write(buffer[:n]); err != nil {
				return err
			}
			taken += n
		}
		return nil
	})
}

// control uses a file's descriptor without making it blocking, as Fd may.
func control(file syscall.Conn, use func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	err = raw.Control(func(fd uintptr) { result = use(int(fd)) })
	return errors.Join(err, result)
}
