//go:build linux

package linkshaper

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// Senders and receivers for the conformance tests.

// refuseToWait makes send fail if the link holds the sender back, or reports a drop to it.
func (f *flow) refuseToWait() {
	check(f.t, errors.Join(f.from.SetWriteBuffer(1), setOption(f.from, unix.SOL_IP, unix.IP_RECVERR, 1)))
	f.nonBlocking = true
}

func (f *flow) write(data []byte) (err error) {
	if !f.nonBlocking {
		_, err = f.from.WriteTo(data, f.to.LocalAddr())
		return err
	}
	to := f.to.LocalAddr().(*net.UDPAddr).AddrPort()
	raw, _ := f.from.SyscallConn()
	_ = raw.Control(func(fd uintptr) {
		err = unix.Sendto(int(fd), data, 0, &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())})
	})
	return err
}

// arrivals returns when each datagram came, from the first until a silence. It is never empty.
func (f *flow) arrivals(silence time.Duration) []time.Time {
	buffer := make([]byte, 2048)
	var times []time.Time
	for wait := patience; f.to.SetReadDeadline(time.Now().Add(wait)) == nil; wait = silence {
		if _, err := f.to.Read(buffer); err != nil {
			break
		}
		times = append(times, time.Now())
	}
	if len(times) == 0 {
		f.t.Error("no datagram arrived")
		return []time.Time{{}}
	}
	return times
}

// receiveAll returns the numbers of the datagrams that have come through a link with no delay.
// It needs no timeout: it takes the loss off the link, and sends one more to mark the end.
func (f *flow) receiveAll(l *lab, link *Link) []int {
	l.clear(link)
	f.send(1, 4)
	return f.receiveBeforeLast()
}

// receiveBeforeLast waits for the last datagram that was sent, and returns the numbers of those before it.
func (f *flow) receiveBeforeLast() (numbers []int) {
	for {
		got := f.receive(1, patience)
		if len(got) == 0 {
			f.t.Fatal("a link with no loss lost a datagram")
		}
		if got[0] == f.sent-1 {
			return numbers
		}
		numbers = append(numbers, got[0])
	}
}

// clear takes all shaping off a link, once the packets already sent have been delivered or lost.
func (l *lab) clear(link *Link) {
	for range 2 {
		l.catchUp(link)
		time.Sleep(50 * time.Millisecond) // for the delay line to act on what it has read
	}
	l.set(both(Shape{}), link)
}

// catchUp waits until the delay line, if there is one, has read the notice of every packet on a link.
func (l *lab) catchUp(link *Link) {
	for _, p := range link.ports {
		if q, ok := p.ns.shaper.(*packetQueue); ok {
			testenv.Eventually(l.t, "the delay line to catch up", func() bool {
				ready, err := unix.Poll([]unix.PollFd{{Fd: int32(q.socket), Events: unix.POLLIN}}, 0)
				return err == nil && ready == 0
			})
		}
	}
}

// pinger sends ICMP echo requests that carry their time of departure.
type pinger struct {
	t     testing.TB
	conn  *net.IPConn
	to    *net.IPAddr
	start time.Time
}

func newPinger(t testing.TB, from, to *Namespace) *pinger {
	p := &pinger{t: t, to: &net.IPAddr{IP: to.node.Addr.AsSlice()}, start: time.Now()}
	check(t, from.Do(func() (err error) {
		p.conn, err = net.ListenIP("ip4:icmp", nil)
		return err
	}))
	t.Cleanup(func() { p.conn.Close() })
	p.giveUpAfter(patience)
	return p
}

func (p *pinger) giveUpAfter(d time.Duration) { check(p.t, p.conn.SetReadDeadline(time.Now().Add(d))) }

func (p *pinger) ask() {
	const echoRequest = 8
	packet := binary.BigEndian.AppendUint64([]byte{echoRequest, 7: 0}, uint64(time.Since(p.start)))
	binary.BigEndian.PutUint16(packet[2:], ^onesSum(0, packet))
	_, err := p.conn.WriteTo(packet, p.to)
	check(p.t, err)
}

// answers returns up to count round-trip times.
func (p *pinger) answers(count int) (rtts []time.Duration) {
	for buffer := make([]byte, 128); len(rtts) < count; {
		if _, _, err := p.conn.ReadFrom(buffer); err != nil {
			break
		}
		rtts = append(rtts, time.Since(p.start)-time.Duration(binary.BigEndian.Uint64(buffer[8:])))
	}
	return rtts
}

func (p *pinger) roundTrip() time.Duration {
	p.ask()
	rtts := p.answers(1)
	if len(rtts) == 0 {
		p.t.Fatal("a ping was lost")
	}
	return rtts[0]
}

// frameKind is a frame that the receiver's IP stack would not queue.
type frameKind struct {
	name        string
	destination net.HardwareAddr // nil for the receiver's
	header      []byte           // from the ethertype on
}

func ipv4Header(protocol byte) []byte {
	return []byte{0x08, 0x00, 0x45, 0, 0, 20, 0, 0, 0, 0, 64, protocol, 21: 0}
}

var frameKinds = []frameKind{
	{name: "an unknown ethertype", header: []byte{0x88, 0xb5}},
	{name: "IS-IS", destination: net.HardwareAddr{0x09, 0, 0x2b, 0, 0, 0x05}, header: []byte{0, 86, 0xfe, 0xfe, 0x03, 0x83}},
	{name: "ARP", destination: net.HardwareAddr{255, 255, 255, 255, 255, 255}, header: []byte{0x08, 0x06}},
	{name: "IP in a VLAN", header: append([]byte{0x81, 0x00, 0, 7}, ipv4Header(unix.IPPROTO_UDP)...)},
	{name: "raw ICMP", header: ipv4Header(unix.IPPROTO_ICMP)},
	{name: "IP for another address", destination: net.HardwareAddr{0x06, 1, 2, 3, 4, 5}, header: ipv4Header(unix.IPPROTO_UDP)},
	{name: "IPv6 while it is off", header: []byte{0x86, 0xdd, 0x60, 0, 0, 0, 0, 0, unix.IPPROTO_UDP, 64, 41: 0}},
}

// wire sends frames over the only link of one namespace, and reads them at the other end as a routing daemon would.
type wire struct {
	t        testing.TB
	a, b     *Namespace
	from, to *os.File
}

func newWire(t testing.TB, a, b *Namespace) *wire {
	return &wire{t: t, a: a, b: b, from: openPacketSocket(t, a, 0), to: openPacketSocket(t, b, native.Uint16([]byte{0, unix.ETH_P_ALL}))}
}

func openPacketSocket(t testing.TB, ns *Namespace, protocol uint16) (file *os.File) {
	check(t, ns.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		file = os.NewFile(uintptr(fd), "packet socket")
		t.Cleanup(func() { file.Close() })
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 32<<20) // as in listenUDP
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: int(ns.sortedPorts()[0].index)})
	}))
	return file
}

// send returns the frame.
func (w *wire) send(kind frameKind, size int) []byte {
	w.t.Helper()
	if kind.destination == nil {
		kind.destination = hardwareAddr(w.b.node.Addr)
	}
	frame := slices.Concat(kind.destination, hardwareAddr(w.a.node.Addr), kind.header)
	frame = append(frame, bytes.Repeat([]byte{0x5a}, size-len(frame))...)
	_, err := w.from.Write(frame)
	check(w.t, err)
	return frame
}

// receive returns a frame without its VLAN tag, which the kernel takes off.
func (w *wire) receive() []byte {
	w.t.Helper()
	buffer := make([]byte, 2048)
	check(w.t, w.to.SetReadDeadline(time.Now().Add(patience)))
	n, err := w.to.Read(buffer)
	check(w.t, err)
	return buffer[:n]
}

// oneWay sends a frame of each kind at once, and returns how long each took.
func (w *wire) oneWay(kinds ...frameKind) []time.Duration {
	w.t.Helper()
	sent, starts := make([][]byte, len(kinds)), make([]time.Time, len(kinds))
	for i, kind := range kinds {
		starts[i] = time.Now()
		sent[i] = w.send(kind, 100)
		if binary.BigEndian.Uint16(sent[i][etherTypeOffset:]) == unix.ETH_P_8021Q {
			sent[i] = slices.Delete(sent[i], etherTypeOffset, etherTypeOffset+vlanTagBytes)
		}
	}
	took := make([]time.Duration, len(kinds))
	for range kinds {
		got := w.receive()
		i := slices.IndexFunc(sent, func(frame []byte) bool { return bytes.Equal(frame, got) })
		if i < 0 {
			w.t.Fatalf("the frame %x arrived, which was not sent, or only once", got)
		}
		took[i], sent[i] = time.Since(starts[i]), nil
	}
	return took
}

// countAll counts the frames that have come through a link, as flow.receiveAll does datagrams.
func (w *wire) countAll(l *lab, link *Link) (count int) {
	const lastBytes = 77
	l.clear(link)
	w.send(frameKinds[0], lastBytes)
	for len(w.receive()) != lastBytes {
		count++
	}
	return count
}
