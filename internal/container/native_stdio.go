//go:build linux

package container

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"reflect"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/nodeio"
)

// stdio holds both ends of a command's pipes or terminal.
type stdio struct {
	input     *os.File
	outputs   map[*os.File]io.Writer
	childEnds []*os.File
}

func openPipes(child *exec.Cmd, command nodeio.Command) (*stdio, error) {
	stdin, input, errIn := os.Pipe()
	output, stdout, errOut := os.Pipe()
	ends := &stdio{input, map[*os.File]io.Writer{output: orDiscard(command.Stdout)}, []*os.File{stdin, stdout}}
	child.Stdin, child.Stdout, child.Stderr = stdin, stdout, stdout
	err := errors.Join(errIn, errOut)
	// One pipe for one writer keeps the order, and the writer needs no lock.
	if err == nil && !sameWriter(command.Stdout, command.Stderr) {
		var stderr *os.File
		output, stderr, err = os.Pipe()
		ends.outputs[output], ends.childEnds, child.Stderr = orDiscard(command.Stderr), append(ends.childEnds, stderr), stderr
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

// openTerminal takes a terminal from the node's own /dev/pts, so that it has a name there.
func (n *nativeNode) openTerminal(child *exec.Cmd, command nodeio.Command) (*stdio, error) {
	master, err := n.open("root/dev/pts/ptmx", os.O_RDWR|unix.O_NOCTTY)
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
		return nil, fmt.Errorf("open a terminal in %s: %w", n.name, err)
	}
	child.Stdin, child.Stdout, child.Stderr = slave, slave, slave
	return &stdio{master, map[*os.File]io.Writer{master: orDiscard(command.Stdout)}, []*os.File{slave}}, nil
}

func (s *stdio) resize(size nodeio.Size) {
	_ = control(s.input, func(fd int) error {
		return unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: size.Rows, Col: size.Cols})
	})
}

func (s *stdio) closeChildEnds() {
	for _, file := range s.childEnds {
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
func control(file *os.File, use func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var result error
	err = raw.Control(func(fd uintptr) { result = use(int(fd)) })
	return errors.Join(err, result)
}
