//go:build linux

package measure

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/payload"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
)

// Flood is the sending half of perf. It sends until Drain, at the other end,
// reports what it counted, and closes the connection.
func Flood(out *payload.Sender, request *wire.Flood) (*wire.Goodput, error) {
	conn := out.Conn
	defer conn.Close()
	pattern, err := payload.NewPattern(0, math.MaxInt64)
	if err != nil {
		return nil, err
	}
	defer pattern.Close()
	// Closing must discard what is queued, or the path stays loaded after the test.
	_ = conn.SetLinger(0)
	_ = conn.SetDeadline(time.Now().Add(request.Warmup + request.Window + 2*request.Patience))
	if _, err := conn.Write(wire.AppendFrame(nil, request)); err != nil {
		return nil, err
	}
	var sender sync.WaitGroup
	sender.Go(func() { _ = pattern.Send(out, 0, math.MaxInt64) })
	reply, err := wire.ReadFrame(conn)
	conn.Close()
	sender.Wait()
	if err != nil {
		return nil, fmt.Errorf("the receiver's count did not come back: %w", err)
	}
	goodput, ok := reply.(*wire.Goodput)
	if !ok || goodput.Elapsed <= 0 {
		return nil, errors.New("the connection stalled before it reached a steady state")
	}
	return goodput, nil
}

// Drain is the receiving half of perf. It counts the bytes of a window that
// opens after the warm-up. Both ends of the window are moments at which the
// socket was emptied, so no backlog is counted.
func Drain(conn *net.TCPConn, request *wire.Flood) {
	began := time.Now()
	_ = conn.SetDeadline(began.Add(request.Warmup + request.Window + request.Patience))
	payload.MakeRoom(conn, math.MaxInt64)
	batch := payload.Batcher{Conn: conn}
	var opened time.Time
	var goodput wire.Goodput
	for total := int64(0); goodput.Elapsed < request.Window; {
		n, err := discard(conn)
		now := time.Now()
		total += n
		if !opened.IsZero() {
			goodput = wire.Goodput{Bytes: goodput.Bytes + n, Elapsed: now.Sub(opened)}
		} else if now.Sub(began) >= request.Warmup {
			opened = now
		}
		if err != nil {
			break
		}
		// A batch is at most what arrives in a hundredth of the window.
		batch.Expect(total, int64(float64(total)*request.Window.Seconds()/now.Sub(began).Seconds()/100))
	}
	_ = conn.SetDeadline(time.Now().Add(request.Patience))
	_, err := conn.Write(wire.AppendFrame(nil, &goodput))
	// Closing with data unread would reset the connection and could lose the count.
	for err == nil {
		_, err = discard(conn)
	}
}

// discard waits for data and drops all of it without copying.
func discard(conn *net.TCPConn) (int64, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var n uintptr
	var errno unix.Errno
	err = raw.Read(func(fd uintptr) (done bool) {
		n, _, errno = unix.Syscall6(unix.SYS_RECVFROM, fd, 0, 1<<30, unix.MSG_TRUNC, 0, 0)
		return errno != unix.EAGAIN
	})
	switch {
	case err != nil:
		return 0, err
	case errno != 0:
		return 0, os.NewSyscallError("recvfrom", errno)
	case n == 0:
		return 0, io.EOF
	}
	return int64(n), nil
}
