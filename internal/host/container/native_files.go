//go:build linux

package container

import (
	"fmt"
	"os"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"
)

// processFiles is how a thread with a table of open files of its own reaches those of the process.
//
// A fork copies the table, and an exec closes it again. The process holds three
// files for each node, so starting n nodes with its table takes time in n².
type processFiles struct{ folder int }

// ownFileTable gives this thread a table with only the files in keep, and those
// that Go's runtime may use on any thread. The thread must end with its work, and
// from here on must make only plain system calls: under `go test`, package os notes
// each path and variable that it is asked for in a file of the process.
func ownFileTable(keep ...*os.File) (processFiles, error) {
	if err := unix.Unshare(unix.CLONE_FILES); err != nil {
		return processFiles{}, fmt.Errorf("unshare the open files: %w", err)
	}
	const table = "/proc/thread-self/fd/"
	names, err := listFolder(table)
	if err != nil {
		return processFiles{}, &os.PathError{Op: "list", Path: table, Err: err}
	}
	var buffer [64]byte
	for _, name := range names {
		fd, _ := strconv.Atoi(name)
		length, _ := unix.Readlink(table+name, buffer[:])
		target := string(buffer[:max(length, 0)])
		ofRuntime := fd == unix.Stderr || target == "anon_inode:[eventpoll]" || target == "anon_inode:[eventfd]"
		if !ofRuntime && !slices.ContainsFunc(keep, func(file *os.File) bool { return int(file.Fd()) == fd }) {
			unix.Close(fd)
		}
	}
	folder, err := unix.Open("/proc/self/fd", unix.O_PATH|unix.O_CLOEXEC, 0)
	return processFiles{folder}, os.NewSyscallError("open /proc/self/fd", err)
}

func listFolder(path string) (names []string, err error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	buffer := make([]byte, 8192)
	for {
		length, err := unix.ReadDirent(fd, buffer)
		if length <= 0 {
			return names, err
		}
		_, _, names = unix.ParseDirent(buffer[:length], -1, names)
	}
}

// reopen opens a file of the process in this thread's table. The caller closes it.
func (p processFiles) reopen(file *os.File, flags int) (int, error) {
	fd, err := unix.Openat(p.folder, strconv.Itoa(int(file.Fd())), flags|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, &os.PathError{Op: "reopen", Path: file.Name(), Err: err}
	}
	return fd, nil
}
