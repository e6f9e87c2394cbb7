//go:build linux

package nodeinit

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"
)

// execute becomes the command, or returns the code that a shell would. Going
// through it makes both runtimes find programs, and fail to, in the same way.
func execute(gated bool, size string, args []string) int {
	if gated {
		// The host closes the gate once this process is in the node's cgroups.
		gate := os.NewFile(3, "gate")
		_, _ = io.Copy(io.Discard, gate)
		gate.Close()
	}
	var window unix.Winsize
	if _, err := fmt.Sscanf(size, "%dx%d", &window.Row, &window.Col); err == nil {
		// A resize that came first is newer.
		if now, err := unix.IoctlGetWinsize(0, unix.TIOCGWINSZ); err == nil && now.Row == 0 {
			_ = unix.IoctlSetWinsize(0, unix.TIOCSWINSZ, &window)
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
