//go:build linux

package linkshaper

import (
	"encoding/binary"
	"errors"
	"unsafe"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A netfilter queue takes only IP. Other frames reach the delay line as copies,
// through netfilter's log, and go back through a packet socket.

// From linux/netfilter/nfnetlink_log.h.
const (
	logPacket = unix.NFNL_SUBSYS_ULOG << 8
	logConfig = unix.NFNL_SUBSYS_ULOG<<8 | 1

	logaOutIndex, logaPayload, logaSequence, logaVLAN = 5, 9, 12, 20
	logaVLANType, logaVLANTag                         = 1, 2
	logaCommand, logaMode, logaThreshold, logaFlags   = 1, 2, 5, 6

	logBind, logCopyPacket, logFlagSequence = 1, 2, 1
)

const (
	etherTypeOffset = 12
	vlanTagBytes    = 4
)

// logRequest asks for each frame at once, and for one byte more than a frame
// may have, so that a longer one is not taken for whole.
func logRequest(largestFrameBytes uint32) request {
	return request{what: "open a netfilter log (kernel module nfnetlink_log)", kind: logConfig, parts: []part{
		netfilterHeader(unix.AF_UNSPEC, queueNumber),
		nl.NewRtAttr(logaCommand, []byte{logBind}),
		nl.NewRtAttr(logaMode, append(nl.BEUint32Attr(largestFrameBytes+1), logCopyPacket, 0)),
		numberAttr(logaThreshold, 1),
		nl.NewRtAttr(logaFlags, nl.BEUint16Attr(logFlagSequence)),
	}}
}

// loggedFrame tells of a frame that a port was about to send. It points into the message.
type loggedFrame struct {
	sequence      uint32
	index         int32
	data          []byte
	vlanType, tag []byte // if the kernel kept a VLAN tag apart from the data
}

func parseLoggedFrame(body []byte) (f loggedFrame) {
	for kind, value := range attributes(body[nfHeaderBytes:]) {
		switch kind {
		case logaSequence:
			f.sequence = binary.BigEndian.Uint32(value)
		case logaOutIndex:
			f.index = int32(binary.BigEndian.Uint32(value))
		case logaPayload:
			f.data = value
		case logaVLAN:
			for kind, value := range attributes(value) {
				switch kind {
				case logaVLANType:
					f.vlanType = value
				case logaVLANTag:
					f.tag = value
				}
			}
		}
	}
	return f
}

// frame is a copy that waits in the delay line.
type frame struct {
	data []byte
	next *frame // in the store's list of unused ones
}

// frameStore reuses frames, and bounds their memory: they wait before the rate limits them.
type frameStore struct {
	frameBytes int
	made       int
	unused     *frame
}

const frameStoreBytes = 64 << 20

// keep returns the frame as it would be on a wire, or nil if it is too long or the store is full.
func (s *frameStore) keep(logged loggedFrame) *frame {
	if len(logged.data) < ethernetHeader || len(logged.data)+len(logged.vlanType)+len(logged.tag) > s.frameBytes {
		return nil
	}
	f := s.unused
	switch {
	case f != nil:
		s.unused = f.next
	case s.made*s.frameBytes < frameStoreBytes:
		f = &frame{data: make([]byte, 0, s.frameBytes)}
		s.made++
	default:
		return nil
	}
	f.data = append(f.data[:0], logged.data[:etherTypeOffset]...)
	f.data = append(append(f.data, logged.vlanType...), logged.tag...)
	f.data = append(f.data, logged.data[etherTypeOffset:]...)
	completeChecksum(f.data)
	return f
}

func (s *frameStore) recycle(f *frame) { f.next, s.unused = s.unused, f }

// openSender makes sure of the namespace's packet socket, which receives nothing.
func (q *packetQueue) openSender() error {
	if q.sender != noSocket {
		return nil
	}
	namespace, err := unix.IoctlRetInt(int(q.socket), unix.SIOCGSKNS)
	if err != nil {
		return err
	}
	defer unix.Close(namespace)
	return inNamespace(namespace, func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, markDelayed); err != nil {
			return errors.Join(err, unix.Close(fd))
		}
		q.sender = socket(fd)
		return nil
	})
}

// send reports whether the port took the frame.
func (q *packetQueue) send(index int32, f *frame) bool {
	to := unix.RawSockaddrLinklayer{Family: unix.AF_PACKET, Ifindex: index}
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(q.sender), uintptr(unsafe.Pointer(&f.data[0])), uintptr(len(f.data)),
		0, uintptr(unsafe.Pointer(&to)), unix.SizeofSockaddrLinklayer)
	return errno == 0
}
