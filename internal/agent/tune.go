//go:build linux

package agent

import (
	"context"
	"errors"
	"math"
	"net"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/agent/wire"
)

const (
	// firstWindowBytes go out at once, whatever is done to the connection.
	firstWindowBytes = 10 * 1448
	// frameOverhead is what a frame holds beside a segment: Ethernet, IPv4, and TCP with timestamps.
	frameOverhead = 14 + 20 + 32
	// looksPerRound is how often in a round trip the window is looked at, once it is near its goal.
	looksPerRound = 8
)

// tune makes the time that a new connection takes over size bytes depend on
// the network, and not on the host. The caller calls stop when it is done with conn.
//
// It paces the connection at the node's fastest link, since nothing else holds
// a sender back, and slow start's bursts would overflow the buffer of a long path.
//
// It also holds off Cubic's HyStart, which ends slow start for good if one round
// trip is a few milliseconds long: a stall of the host, or another flow's burst,
// then slows a transfer severalfold. Only the whole host can switch HyStart off,
// so the connection starts under Reno, whose slow start is Cubic's without it.
func (a *agent) tune(conn *net.TCPConn, to netip.Addr, size int64) (stop func()) {
	if !a.setup.TunedTCP || size <= firstWindowBytes {
		return func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	var tuners sync.WaitGroup
	var slowestBps atomic.Int64
	slowestBps.Store(math.MaxInt64)
	tuners.Go(func() {
		for ask := (wire.AskPath{To: to}); ; {
			path, err := wire.Call[*wire.Path](ctx, a.hub, &ask)
			if err != nil {
				slowestBps.Store(0) // with no path to fill, Cubic takes over
				return
			}
			ask.Last = *path
			slowestBps.Store(path.SlowestBps)
			_ = pace(conn, path.FastestBps) // it fails only once conn is closed
		}
	})
	if congestionControl(conn) == "cubic" && setCongestionControl(conn, "reno") == nil {
		tuners.Go(func() {
			if awaitFullPath(ctx, conn, &slowestBps) {
				a.restoreCubic(conn)
			}
		})
	}
	return func() {
		cancel()
		tuners.Wait()
	}
}

// pace bounds a connection by a link's rate, of which the kernel counts only the payload.
func pace(conn *net.TCPConn, rateBps int64) error {
	info, err := tcpInfo(conn)
	if err != nil {
		return err
	}
	bytesPS := float64(rateBps) / 8 * float64(info.Snd_mss) / float64(info.Snd_mss+frameOverhead)
	return onSocket(conn, func(fd int) error {
		return unix.SetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, uint64(math.Ceil(bytesPS)))
	})
}

// awaitFullPath returns true once a connection's window holds its path's
// bandwidth-delay product or it has met a loss, and false if it ends first.
func awaitFullPath(ctx context.Context, conn *net.TCPConn, slowestBps *atomic.Int64) bool {
	for {
		info, err := tcpInfo(conn)
		if err != nil {
			return false
		}
		rtt := time.Duration(info.Min_rtt) * time.Microsecond
		window, goal := float64(info.Snd_cwnd)*float64(info.Snd_mss+frameOverhead), float64(slowestBps.Load())/8*rtt.Seconds()
		if window >= goal || lostForSure(info) {
			return true
		}
		if 4*window > goal {
			rtt /= looksPerRound
		}
		if !sleep(ctx, min(max(rtt, time.Millisecond), time.Second)) {
			return false
		}
	}
}

// lostForSure reports whether a loss has ended slow start. While a connection
// is still recovering, it may yet find that the packet was only late, and go on.
func lostForSure(info *unix.TCPInfo) bool {
	const open, noThreshold = 0, math.MaxInt32 // TCP_CA_Open, TCP_INFINITE_SSTHRESH
	return info.Ca_state == open && info.Snd_ssthresh < noThreshold
}

// restoreCubic goes through the hub if the host does not let the agent choose Cubic.
func (a *agent) restoreCubic(conn *net.TCPConn) {
	if !errors.Is(setCongestionControl(conn, "cubic"), unix.EPERM) {
		return
	}
	// This fails only once the connection or the hub is gone.
	_ = onSocket(conn, func(fd int) error {
		carrier, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer unix.Close(carrier)
		return unix.Sendmsg(carrier, []byte{0}, unix.UnixRights(fd), &unix.SockaddrUnix{Name: filepath.Join(a.options.Shared, wire.CubicSocket)}, 0)
	})
}

func congestionControl(conn *net.TCPConn) (name string) {
	_ = onSocket(conn, func(fd int) (err error) {
		name, err = unix.GetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION)
		return err
	})
	return name
}

func setCongestionControl(conn *net.TCPConn, name string) error {
	return onSocket(conn, func(fd int) error { return unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, name) })
}
