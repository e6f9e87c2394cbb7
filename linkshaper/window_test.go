//go:build linux

package linkshaper

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// A reader that the host is slow to schedule must not hold up slow start.
func TestDataArrivesBeforeItsReaderWakes(t *testing.T) {
	const size = 512 << 10
	a, b := newLab(t, Config{}).chain(1, both(Shape{}))
	sender, receiver := connectTCP(t, a, b)
	defer sender.Close()
	defer receiver.Close()
	deadline := time.Now().Add(time.Minute)
	check(t, sender.SetWriteDeadline(deadline))
	_, err := sender.Write(make([]byte, size))
	check(t, err)
	raw, err := receiver.SyscallConn()
	check(t, err)
	for unread := 0; unread < size; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("only %d of %d bytes arrived", unread, size)
		}
		check(t, raw.Control(func(fd uintptr) { unread, err = unix.IoctlGetInt(int(fd), unix.SIOCINQ) }))
		check(t, err)
	}
}
