//go:build linux

package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// tap is a packet socket. pcapgo has one too, but it cannot listen on all
// interfaces, be interrupted, or tell a packet's direction.
type tap struct {
	file    *os.File
	conn    syscall.RawConn
	data    []byte
	control []byte
	names   map[int]string
}

type packet struct {
	at            time.Time
	interfaceName string
	outgoing      bool
	data          []byte // valid until the next read
	length        int    // on the wire
	missedSoFar   uint64 // packets that found the socket's buffer full
}

// openTap runs inside the namespace. An empty name stands for every interface but the loopback.
func openTap(name string, snaplen int) (*tap, error) {
	index := 0
	if name != "" {
		link, err := net.InterfaceByName(name)
		if err != nil {
			return nil, fmt.Errorf("capture on %s: %w", name, err)
		}
		index = link.Index
	}
	// With no protocol, the socket receives nothing until it is bound.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil, fmt.Errorf("open a packet socket: %w", err)
	}
	t := &tap{file: os.NewFile(uintptr(fd), "packet socket"), data: make([]byte, snaplen), control: make([]byte, 128), names: map[int]string{}}
	if t.conn, err = t.file.SyscallConn(); err == nil {
		err = bind(fd, index)
	}
	if err != nil {
		t.close()
		return nil, fmt.Errorf("set up the packet socket: %w", err)
	}
	return t, nil
}

// bufferBytes is the room for packets that wait for a slow reader. Tests shrink it.
var bufferBytes = 64 << 20

func bind(fd, index int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferBytes) != nil {
		// In a user namespace, net.core.rmem_max caps it.
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bufferBytes); err != nil {
			return err
		}
	}
	everyProtocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	return errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1),
		unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: index}))
}

func (t *tap) close() { t.file.Close() }

// interrupt makes wait fail with os.ErrDeadlineExceeded from now on.
func (t *tap) interrupt() { _ = t.file.SetReadDeadline(time.Now()) } // fails only once closed

// wait returns when read may find a packet.
func (t *tap) wait() error {
	return t.conn.Read(func(fd uintptr) bool {
		_, _, err := unix.Recvfrom(int(fd), nil, unix.MSG_PEEK)
		return !errors.Is(err, unix.EAGAIN)
	})
}

// read returns the next packet, if one is waiting.
func (t *tap) read() (p packet, ok bool, err error) {
	if closed := t.conn.Control(func(fd uintptr) { p, ok, err = t.readFrom(int(fd)) }); closed != nil {
		return p, false, closed
	}
	return p, ok, err
}

func (t *tap) readFrom(fd int) (packet, bool, error) {
	for {
		length, controlLength, _, from, err := unix.Recvmsg(fd, t.data, t.control, unix.MSG_TRUNC)
		switch {
		case errors.Is(err, unix.EAGAIN):
			return packet{}, false, nil
		case errors.Is(err, unix.ENETDOWN):
			continue // reported once; the socket resumes when the interface does
		case err != nil:
			return packet{}, false, fmt.Errorf("read a packet: %w", err)
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		if !ok || link.Hatype != unix.ARPHRD_ETHER {
			continue
		}
		p := packet{
			interfaceName: t.name(fd, link.Ifindex), outgoing: link.Pkttype == unix.PACKET_OUTGOING,
			data: t.data[:min(length, len(t.data))], length: length,
		}
		return p, true, p.readControl(t.control[:controlLength])
	}
}

func (p *packet) readControl(control []byte) error {
	messages, err := unix.ParseSocketControlMessage(control)
	for _, m := range messages {
		switch m.Header.Type {
		case unix.SCM_TIMESTAMPNS:
			p.at = time.Unix((*unix.Timespec)(unsafe.Pointer(&m.Data[0])).Unix())
		case unix.SO_RXQ_OVFL:
			p.missedSoFar = uint64(binary.NativeEndian.Uint32(m.Data))
		}
	}
	return err
}

// name looks an interface up through the socket, since the calling thread is in another namespace.
func (t *tap) name(fd, index int) string {
	if name, ok := t.names[index]; ok {
		return name
	}
	name := fmt.Sprint("if", index) // if it is gone already
	if request, err := unix.NewIfreq(""); err == nil {
		request.SetUint32(uint32(index))
		if unix.IoctlIfreq(fd, unix.SIOCGIFNAME, request) == nil {
			name = request.Name()
		}
	}
	t.names[index] = name
	return name
}
