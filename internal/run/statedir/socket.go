//go:build linux

package statedir

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Listen opens a Unix socket of that name in the run's folder, for its owner only.
func (d *Dir) Listen(name string) (net.Listener, error) {
	path := d.Path(name)
	listener, err := withShortPath(path, func(short string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: short, Net: "unix"})
	})
	if err != nil {
		return nil, err
	}
	// The short path is no longer valid, so Close must not unlink it. The socket goes with the folder.
	listener.SetUnlinkOnClose(false)
	if err := os.Chmod(path, 0o600); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

// Dial connects to a socket that Listen opened.
func (d *Dir) Dial(ctx context.Context, name string) (net.Conn, error) {
	return withShortPath(d.Path(name), func(short string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", short)
	})
}

// withShortPath reaches path through an open folder, as a socket's address holds only 107 bytes.
func withShortPath[T any](path string, use func(short string) (T, error)) (socket T, err error) {
	folder, err := os.OpenFile(filepath.Dir(path), unix.O_PATH|unix.O_DIRECTORY, 0)
	if err != nil {
		return socket, err
	}
	defer folder.Close()
	if socket, err = use(fmt.Sprintf("/proc/self/fd/%d/%s", folder.Fd(), filepath.Base(path))); err != nil {
		err = fmt.Errorf("socket %s: %w", path, err)
	}
	return socket, err
}
