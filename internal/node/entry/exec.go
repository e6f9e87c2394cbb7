//go:build linux

package entry

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// awaitCgroups returns once the host has put this process in the node's cgroups.
func awaitCgroups() {
	pipe := os.NewFile(3, "pipe from the host")
	_, _ = io.Copy(io.Discard, pipe)
	pipe.Close()
}

// fetchStreams replaces this process's standard streams with the host's three.
func fetchStreams(address string) error {
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("make a socket: %w", err)
	}
	if err := unix.Connect(socket, &unix.SockaddrUnix{Name: address}); err != nil {
		return fmt.Errorf("connect to the host: %w", err)
	}
	rights := make([]byte, unix.CmsgSpace(3*4))
	_, length, _, _, err := unix.Recvmsg(socket, make([]byte, 1), rights, unix.MSG_CMSG_CLOEXEC)
	if err != nil {
		return fmt.Errorf("receive the standard streams: %w", err)
	}
	var streams []int
	if messages, _ := unix.ParseSocketControlMessage(rights[:length]); len(messages) == 1 {
		streams, _ = unix.ParseUnixRights(&messages[0])
	}
	if len(streams) != 3 {
		return errors.New("the host sent no standard streams")
	}
	for number, stream := range streams {
		if err := unix.Dup3(stream, number, 0); err != nil {
			return fmt.Errorf("take over stream %d: %w", number, err)
		}
	}
	_, _ = unix.Setsid()                       // most engines have done it
	_ = unix.IoctlSetInt(0, unix.TIOCSCTTY, 0) // fails for a pipe
	return nil
}

func killGroup(leader string) error {
	pid, err := strconv.Atoi(leader)
	if err != nil || pid < 2 { // to kill(2), -1 means every process
		return fmt.Errorf("%q is not the PID of a command", leader)
	}
	return unix.Kill(-pid, unix.SIGKILL)
}

// execute replaces this process with the command, or returns the code that a shell
// would. Both runtimes use it, so they find programs, and fail to, in the same way.
func execute(args []string) int {
	// A run started in a script's background ignores these, and the command would
	// inherit that. A signal that has a handler gets its default back on exec.
	for _, inherited := range []os.Signal{syscall.SIGINT, syscall.SIGHUP} {
		if signal.Ignored(inherited) {
			signal.Notify(make(chan os.Signal, 1), inherited)
		}
	}
	path, err := exec.LookPath(args[0])
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		fmt.Fprintf(os.Stderr, "testbed: %s: no such program in this node; install it on the host under /usr, or give the node an image or a mount that has it\n", args[0])
		return 127
	}
	if err == nil {
		err = syscall.Exec(path, args, os.Environ())
	}
	fmt.Fprintf(os.Stderr, "testbed: cannot run %s: %v\n", args[0], err)
	return 126
}
