//go:build linux

package payload

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"
)

// A segment on the loopback holds up to 64 KiB, so smaller records show in the kernel's count of segments.
func TestSenderLimitsPacketsAndKeepsTheBytes(t *testing.T) {
	const size, limit = 12 * period, 5000
	for _, limited := range []bool{true, false} {
		conn, receiver := connect(t)
		_ = conn.SetWriteBuffer(64 << 10) // so that writes have to wait
		p, out := pattern(t, 3, size), &Sender{Conn: conn}
		if limited {
			out.LimitPackets(limit)
		}
		sent := make(chan error)
		go func() { sent <- p.Send(out, 0, size) }()
		offset := int64(0)
		err := Receive(receiver, size, func(data []byte) error {
			if !p.Matches(data, offset) {
				t.Errorf("other bytes arrived from %d on", offset)
			}
			offset += int64(len(data))
			return nil
		})
		raw, noSocket := conn.SyscallConn()
		if err := errors.Join(err, <-sent, noSocket); err != nil {
			t.Fatal(err)
		}
		var info *unix.TCPInfo
		_ = raw.Control(func(fd uintptr) { info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) })
		if err != nil {
			t.Fatal(err)
		}
		if small := info.Data_segs_out >= size/limit; small != limited {
			t.Errorf("limited is %v, and %d bytes took %d segments", limited, size, info.Data_segs_out)
		}
	}
}
