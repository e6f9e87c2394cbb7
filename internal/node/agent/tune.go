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
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/payload"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
)

const (
	// firstWindowBytes go out at once, whatever is done to the connection.
	firstWindowBytes = 10 * 1448
	// frameOverhead is what a frame holds beside a segment: Ethernet, IPv4, and TCP with timestamps.
	frameOverhead = 14 + 20 + 32
	// A connection is looked at this often in a round trip, within these bounds in wall time.
	looksPerRound    = 16
	minLook, maxLook = 5 * time.Millisecond, 50 * time.Millisecond
)

// tune makes the time that a new connection takes depend on the network,
// and not on the host or on chance. The caller calls stop when it is done with out.
//
// It paces the connection at the node's fastest link, since nothing else holds
// a sender back, and slow start's bursts would overflow the buffer of a long path.
//
// It also holds off Cubic's HyStart, which ends slow start for good if one round
// trip is a few milliseconds long: a stall of the host, or another flow's burst,
// then slows a transfer severalfold. Only the whole host can switch HyStart off,
// so the connection starts under Reno, whose slow start is Cubic's without it.
//
// With governed set, it keeps to the path's slowest link, and shares that as a governor says.
func (a *agent) tune(out *payload.Sender, to netip.Addr, governed bool) (stop func()) {
	if !a.setup.TunedTCP {
		return func() {}
	}
	conn := out.Conn
	algorithm := congestionControl(conn)
	t := &tuner{
		agent: a, conn: conn, out: out, began: time.Now(), governor: governor{share: a.pace.Wall(queueShare)},
		governed:     governed && (algorithm == "cubic" || algorithm == "reno"),
		renoForCubic: algorithm == "cubic" && setCongestionControl(conn, "reno") == nil,
	}
	ctx, cancel := context.WithCancel(context.Background())
	paths := make(chan wire.Path)
	var work sync.WaitGroup
	work.Go(func() { a.followPath(ctx, to, paths) })
	work.Go(func() { t.run(paths) })
	return func() {
		cancel()
		work.Wait()
	}
}

// followPath sends what the hub says of the way to an address, until ctx or the hub ends.
func (a *agent) followPath(ctx context.Context, to netip.Addr, paths chan<- wire.Path) {
	defer close(paths)
	for ask := (wire.AskPath{To: to}); ; {
		path, err := wire.Call[*wire.Path](ctx, a.hub, &ask)
		if err != nil {
			return
		}
		ask.Last = *path
		paths <- *path
	}
}

// tuner looks after one connection.
type tuner struct {
	agent        *agent
	conn         *net.TCPConn
	out          *payload.Sender
	began        time.Time
	renoForCubic bool // Reno stands in for Cubic
	governed     bool
	governor     governor
	pacedPS      uint64
}

func (t *tuner) run(paths <-chan wire.Path) {
	var next <-chan time.Time
	var path wire.Path
	for {
		select {
		case latest, open := <-paths:
			if !open {
				return
			}
			path = latest
		case <-next:
		}
		next = nil
		// Once the connection is closed, there is only paths left to drain.
		if info, err := tcpInfo(t.conn); err == nil && t.adjust(path, info) {
			next = time.After(min(max(micros(info.Min_rtt)/looksPerRound, minLook), maxLook))
		}
	}
}

// adjust reports whether the connection needs watching while its path stays the same.
func (t *tuner) adjust(path wire.Path, info *unix.TCPInfo) bool {
	t.out.LimitPackets(path.PacketFrames * int(info.Snd_mss))
	// The kernel counts only a frame's payload.
	bytesPS := func(rateBps int64) float64 {
		return float64(rateBps) / 8 * float64(info.Snd_mss) / float64(info.Snd_mss+frameOverhead)
	}
	pace, slowest, least := bytesPS(path.FastestBps), bytesPS(path.SlowestBps), micros(info.Min_rtt)
	if t.renoForCubic && (float64(info.Snd_cwnd)*float64(info.Snd_mss) >= slowest*least.Seconds() || lostForSure(info)) {
		t.agent.restoreCubic(t.conn)
		t.renoForCubic = false
	}
	if t.governed && path.RoundTripKnown {
		pace = slowest
		if limit, limited := t.governor.limit(reading{
			ackedAt: ackedAt{time.Since(t.began), info.Bytes_acked},
			rtt:     micros(info.Rtt), emptyRTT: max(least, path.RoundTrip), slowestBytesPS: slowest,
		}); limited {
			pace = min(pace, limit)
		}
	}
	if rounded := uint64(math.Ceil(pace)); rounded != t.pacedPS {
		t.pacedPS = rounded
		_ = onSocket(t.conn, func(fd int) error {
			return unix.SetsockoptUint64(fd, unix.SOL_SOCKET, unix.SO_MAX_PACING_RATE, rounded)
		})
	}
	return t.renoForCubic || t.governed
}

func micros(count uint32) time.Duration { return time.Duration(count) * time.Microsecond }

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
