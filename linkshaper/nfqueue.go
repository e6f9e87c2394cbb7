//go:build linux

package linkshaper

import (
	"encoding/binary"
	"math"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/netfilter/nfnetlink_queue.h and linux/netfilter.h.
const (
	nfqPacket  = unix.NFNL_SUBSYS_QUEUE << 8
	nfqVerdict = unix.NFNL_SUBSYS_QUEUE<<8 | 1
	nfqConfig  = unix.NFNL_SUBSYS_QUEUE<<8 | 2

	nfqaPacketHeader, nfqaVerdictHeader, nfqaInIndex, nfqaOutIndex = 1, 2, 5, 6
	nfqaCommand, nfqaParams, nfqaMaxLength, nfqaMask, nfqaFlags    = 1, 2, 3, 4, 5

	nfqBind, nfqCopyMeta, nfqFlagGSO = 1, 1, 4
	verdictDrop, verdictAccept       = 0, 1

	nfHeaderBytes = 4 // struct nfgenmsg
	queueNumber   = linkGroup
)

// queueBufferBytes is the socket's room for notices. When it is full the kernel
// drops the packet, which shows as a gap in the packets' IDs.
const queueBufferBytes = 8 << 20

// enlarge asks for queueBufferBytes. In a user namespace net.core.rmem_max caps it.
func (s socket) enlarge() error {
	if unix.SetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, queueBufferBytes) == nil {
		return nil
	}
	return explain("size the netfilter queue's buffer", "", unix.SetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_RCVBUF, queueBufferBytes))
}

func (q *packetQueue) bind() error {
	if err := q.socket.enlarge(); err != nil {
		return err
	}
	if err := unix.SetsockoptInt(int(q.socket), unix.SOL_NETLINK, unix.NETLINK_NO_ENOBUFS, 1); err != nil {
		return explain("set the netfilter queue's options", "", err)
	}
	return q.socket.do(request{what: "open a netfilter queue (kernel module nfnetlink_queue)", kind: nfqConfig, parts: []part{
		netfilterHeader(unix.AF_UNSPEC, queueNumber),
		nl.NewRtAttr(nfqaCommand, []byte{nfqBind, 0, 0, 0}),
		nl.NewRtAttr(nfqaParams, []byte{0, 0, 0, 0, nfqCopyMeta}),
		// The link's rate and delay bound the queue; the default of 1,024 packets must not.
		numberAttr(nfqaMaxLength, math.MaxInt32),
		// Otherwise the kernel splits each GSO packet before it queues it.
		numberAttr(nfqaMask, nfqFlagGSO),
		numberAttr(nfqaFlags, nfqFlagGSO),
	}})
}

// queuedPacket is the kernel's notice of a packet that waits for a verdict.
type queuedPacket struct {
	id       uint32
	index    int32
	outgoing bool
}

func parseQueuedPacket(body []byte) (n queuedPacket) {
	for kind, value := range attributes(body[nfHeaderBytes:]) {
		switch {
		case kind == nfqaPacketHeader:
			n.id = binary.BigEndian.Uint32(value)
		case kind == nfqaOutIndex:
			n.index, n.outgoing = int32(binary.BigEndian.Uint32(value)), true
		case kind == nfqaInIndex && !n.outgoing:
			n.index = int32(binary.BigEndian.Uint32(value))
		}
	}
	return n
}

// addVerdict runs for each packet on each hop, so it encodes by hand: the library allocates.
// The links of a namespace share its queue, so a verdict names a single packet.
// An error about it comes back with the interface index as its sequence number.
func (q *packetQueue) addVerdict(id uint32, index int32, verdict uint32) {
	const attrBytes = unix.NLA_HDRLEN + 8
	b := appendHeader(q.verdicts, unix.NLMSG_HDRLEN+nfHeaderBytes+attrBytes, nfqVerdict, 0, uint32(index))
	b = binary.BigEndian.AppendUint16(append(b, unix.AF_UNSPEC, unix.NFNETLINK_V0), queueNumber)
	b = native.AppendUint16(native.AppendUint16(b, attrBytes), nfqaVerdictHeader)
	q.verdicts = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, verdict), id)
}
