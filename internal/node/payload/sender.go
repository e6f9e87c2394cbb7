//go:build linux

package payload

import (
	"cmp"
	"net"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Sender writes to a connection, and can keep TCP's packets below a size, for which
// there is no socket option. It does so by ending a record (MSG_EOR) after that many
// bytes. The kernel joins no two records in a packet, and the receiver sees no difference.
type Sender struct {
	Conn   *net.TCPConn
	limit  atomic.Int64
	filled int // bytes in the open record
}

// LimitPackets applies to what is written from now on, and may be called during a Write.
// The size should be a whole number of segments. With 0 there is no limit.
func (s *Sender) LimitPackets(bytes int) { s.limit.Store(int64(bytes)) }

func (s *Sender) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		var n int
		rest, limit := data[written:], int(s.limit.Load())
		if room := max(limit-s.filled, 1); limit == 0 || len(rest) < room {
			n, err = s.Conn.Write(rest)
			s.filled = min(s.filled+n, limit)
		} else {
			n, err = s.endRecord(rest[:room])
			s.filled = 0
		}
		written += n
	}
	return written, err
}

func (s *Sender) endRecord(data []byte) (written int, err error) {
	raw, err := s.Conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var failure error
	err = raw.Write(func(fd uintptr) (done bool) {
		// The kernel ends the record only in the call that takes the last byte.
		for written < len(data) {
			switch n, err := unix.SendmsgN(int(fd), data[written:], nil, nil, unix.MSG_EOR|unix.MSG_NOSIGNAL); err {
			case nil:
				written += n
			case unix.EINTR:
			case unix.EAGAIN:
				return false
			default:
				failure = os.NewSyscallError("sendmsg", err)
				return true
			}
		}
		return true
	})
	return written, cmp.Or(err, failure)
}
