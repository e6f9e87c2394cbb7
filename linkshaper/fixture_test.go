//go:build linux

package linkshaper

import (
	"encoding/binary"
	"flag"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

var backendName = flag.String("backend", string(Queue), "the delay back end to test")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience is how long a test waits for something that must happen.
const patience = time.Minute

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// both is a link that is up, with the same shape in both directions.
func both(shape Shape) State { return State{Up: true, AB: shape, BA: shape} }

// lab is a network of scratch namespaces, which ends with its test.
type lab struct {
	*Network
	t     testing.TB
	ipv6  bool
	nodes []*Namespace
	links []*Link
}

func newLab(t testing.TB, config Config) *lab {
	t.Helper()
	testenv.Root(t)
	if config.Backend == "" {
		config.Backend = Backend(*backendName)
	}
	n, err := Open(config)
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	return &lab{Network: n, t: t}
}

func testNode(i int, ipv6 bool) Node {
	node := Node{Name: fmt.Sprint("node", i), Addr: netip.AddrFrom4([4]byte{10, 0, byte((i + 1) >> 8), byte(i + 1)})}
	if ipv6 {
		node.Addr6 = netip.MustParseAddr(fmt.Sprintf("fd00::%x", i+1))
	}
	return node
}

func (l *lab) add() *Namespace {
	l.t.Helper()
	ns, err := l.addScratch(testNode(len(l.nodes), l.ipv6))
	check(l.t, err)
	l.nodes = append(l.nodes, ns)
	return ns
}

func (l *lab) join(a, b *Namespace, state State) *Link {
	l.t.Helper()
	links, err := l.AddLinks([]LinkSpec{{A: a, B: b, NameA: b.node.Name, NameB: a.node.Name, State: state}})
	check(l.t, err)
	l.links = append(l.links, links[0])
	return links[0]
}

func (l *lab) route(in, to *Namespace, via *Link) {
	l.t.Helper()
	for _, addr := range to.node.addrs() {
		check(l.t, l.SetRoutes([]Route{{In: in, To: hostPrefix(addr), Via: via}}))
	}
}

// chain adds a row of namespaces with all their routes, and returns its ends.
func (l *lab) chain(hops int, state State) (first, last *Namespace) {
	l.t.Helper()
	nodes, links := []*Namespace{l.add()}, []*Link{}
	for i := range hops {
		nodes = append(nodes, l.add())
		links = append(links, l.join(nodes[i], nodes[i+1], state))
	}
	for i, link := range links {
		for _, ahead := range nodes[i+1:] {
			l.route(nodes[i], ahead, link)
		}
		for _, behind := range nodes[:i+1] {
			l.route(nodes[i+1], behind, link)
		}
	}
	return nodes[0], nodes[hops]
}

func (l *lab) set(state State, links ...*Link) {
	l.t.Helper()
	for _, link := range links {
		check(l.t, l.Apply([]Change{{link, state}}))
	}
}

func (l *lab) stats() Stats {
	l.t.Helper()
	stats, err := l.Stats()
	check(l.t, err)
	return stats
}

func (l *lab) checkNoUnaskedDrops() {
	l.t.Helper()
	if drops := l.stats().UnaskedDrops; drops != 0 {
		l.t.Fatalf("%s: %d unasked drops", l.Backend(), drops)
	}
}

func listenUDP(t testing.TB, ns *Namespace, addr netip.Addr) (conn *net.UDPConn) {
	t.Helper()
	check(t, ns.Do(func() (err error) {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	// Tests read their packets afterwards. A user namespace refuses this, and needs no more than the default.
	_ = setOption(conn, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20)
	return conn
}

func setOption(conn *net.UDPConn, level, option, value int) (err error) {
	raw, _ := conn.SyscallConn()
	_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, value) })
	return err
}

// flow sends numbered datagrams from one namespace to another.
type flow struct {
	t           testing.TB
	from, to    *net.UDPConn
	sent        int
	nonBlocking bool // see refuseToWait
}

func newFlow(t testing.TB, from, to *Namespace) *flow {
	return &flow{t: t, from: listenUDP(t, from, from.node.Addr), to: listenUDP(t, to, to.node.Addr)}
}

func (f *flow) reversed() *flow { return &flow{t: f.t, from: f.to, to: f.from} }

// send sends count datagrams. With more than one, it leaves splitting them to the kernel, as TCP does.
func (f *flow) send(count, size int) {
	f.t.Helper()
	data := make([]byte, count*size)
	for i := range count {
		binary.BigEndian.PutUint32(data[i*size:], uint32(f.sent))
		f.sent++
	}
	if count > 1 {
		check(f.t, setOption(f.from, unix.SOL_UDP, unix.UDP_SEGMENT, size))
	}
	check(f.t, f.write(data))
}

// receive returns the numbers of up to count datagrams. It gives up after a silence.
func (f *flow) receive(count int, silence time.Duration) (numbers []int) {
	buffer := make([]byte, 2048)
	for len(numbers) < count {
		check(f.t, f.to.SetReadDeadline(time.Now().Add(silence)))
		if _, err := f.to.Read(buffer); err != nil {
			break
		}
		numbers = append(numbers, int(binary.BigEndian.Uint32(buffer)))
	}
	return numbers
}

// await returns once a datagram has crossed in each direction.
func (f *flow) await() {
	f.t.Helper()
	for _, way := range []*flow{f, f.reversed()} {
		testenv.Eventually(f.t, "a packet to cross", func() bool {
			way.send(1, 4)
			return len(way.receive(1, 200*time.Millisecond)) == 1
		})
	}
}

func awaitPath(t testing.TB, a, b *Namespace) {
	t.Helper()
	newFlow(t, a, b).await()
}

// oneWay times a single datagram.
func (f *flow) oneWay() time.Duration {
	f.t.Helper()
	start := time.Now()
	f.send(1, 64)
	if len(f.receive(1, patience)) != 1 {
		f.t.Fatal("a datagram was lost")
	}
	return time.Since(start)
}

func (f *flow) roundTrip() time.Duration { return f.oneWay() + f.reversed().oneWay() }

func connectTCP(t testing.TB, from, to *Namespace) (sender, receiver *net.TCPConn) {
	t.Helper()
	var listener *net.TCPListener
	check(t, to.Do(func() (err error) {
		listener, err = net.ListenTCP("tcp", &net.TCPAddr{IP: to.node.Addr.AsSlice()})
		return err
	}))
	defer listener.Close()
	check(t, from.Do(func() (err error) {
		sender, err = net.DialTCP("tcp", nil, listener.Addr().(*net.TCPAddr))
		return err
	}))
	receiver, err := listener.AcceptTCP()
	check(t, err)
	return sender, receiver
}

func timeTransfer(t testing.TB, from, to *Namespace, bytes int) time.Duration {
	t.Helper()
	sender, receiver := connectTCP(t, from, to)
	var writer sync.WaitGroup
	defer writer.Wait()
	defer sender.Close()
	defer receiver.Close()
	check(t, receiver.SetDeadline(time.Now().Add(patience)))
	data := make([]byte, bytes)
	start := time.Now()
	writer.Go(func() { _, _ = sender.Write(data) }) // the receiver notices a failure
	_, err := io.CopyN(io.Discard, receiver, int64(bytes))
	check(t, err)
	return time.Since(start)
}

// stream is a TCP connection that is kept full until it is closed, for a minute at most.
type stream struct {
	sender, receiver *net.TCPConn
	writer           sync.WaitGroup
	buffer           []byte
}

func startStream(t testing.TB, from, to *Namespace) *stream {
	t.Helper()
	s := &stream{buffer: make([]byte, 256<<10)}
	s.sender, s.receiver = connectTCP(t, from, to)
	check(t, s.sender.SetLinger(0))
	check(t, s.sender.SetDeadline(time.Now().Add(patience)))
	check(t, s.receiver.SetDeadline(time.Now().Add(patience)))
	s.writer.Go(func() {
		chunk := make([]byte, 256<<10)
		for err := error(nil); err == nil; {
			_, err = s.sender.Write(chunk)
		}
	})
	return s
}

// goodputBps reads for a while, and returns the rate.
func (s *stream) goodputBps(d time.Duration) (float64, error) {
	start, total := time.Now(), 0
	for time.Since(start) < d {
		n, err := s.receiver.Read(s.buffer)
		if err != nil {
			return 0, err
		}
		total += n
	}
	return 8 * float64(total) / time.Since(start).Seconds(), nil
}

func (s *stream) close() {
	s.sender.Close()
	s.receiver.Close()
	s.writer.Wait()
}

// delayTolerance is 5 % + 0.5 ms.
func delayTolerance(want time.Duration) time.Duration { return want/20 + 500*time.Microsecond }

// judgeDelay judges the shortest of some samples, since a busy machine mostly adds to them.
// It can also take a little away: a delay line that is late makes up for it on the packet
// that comes next. Only a longest sample that is too short even for that fails at once.
func judgeDelay(shortest, longest, want time.Duration) error {
	const madeUp = 3 * time.Millisecond
	if longest < want-delayTolerance(want)-madeUp {
		return fmt.Errorf("measured at most %v, want %v", longest, want)
	}
	if (shortest - want).Abs() > delayTolerance(want) {
		return testenv.Mistimed("measured %v, want %v", shortest, want)
	}
	return nil
}

// checkDelay takes samples until one is short enough.
func checkDelay(t testing.TB, want time.Duration, sample func() time.Duration) {
	t.Helper()
	testenv.Measure(t, func() error {
		samples := []time.Duration{sample()}
		for len(samples) <= 20 && slices.Min(samples) > want+delayTolerance(want) {
			samples = append(samples, sample())
		}
		return judgeDelay(slices.Min(samples), slices.Max(samples), want)
	})
}
