//go:build linux

package linkshaper

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// From linux/netfilter/nfnetlink_queue.h and linux/netfilter.h.
const (
	nfqPacket      = unix.NFNL_SUBSYS_QUEUE << 8
	nfqVerdict     = unix.NFNL_SUBSYS_QUEUE<<8 | 1
	nfqConfig      = unix.NFNL_SUBSYS_QUEUE<<8 | 2
	nfqVerdictUpTo = unix.NFNL_SUBSYS_QUEUE<<8 | 3

	nfqaPacketHeader, nfqaVerdictHeader, nfqaInIndex, nfqaOutIndex = 1, 2, 5, 6
	nfqaCommand, nfqaParams, nfqaMaxLength, nfqaMask, nfqaFlags    = 1, 2, 3, 4, 5

	nfqaPacketInfo, nfqInfoGSO = 14, 2

	nfqBind, nfqCopyMeta, nfqFlagGSO         = 1, 1, 4
	verdictDrop, verdictAccept, verdictQueue = 0, 1, 3

	nfHeaderBytes = 4 // struct nfgenmsg
)

// A namespace has two queues on one socket. The kernel splits a GSO packet into frames as it enters the second.
const (
	queueNumber = linkGroup + iota
	splitQueueNumber
)

// packetID is a queue's number for a packet, which counts up from 1.
type packetID struct {
	number uint32
	split  bool // in the second queue
}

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
	// Without the flag, the kernel splits each GSO packet before it queues it.
	return q.socket.do(bindRequest(queueNumber, nfqFlagGSO), bindRequest(splitQueueNumber, 0))
}

func bindRequest(queue uint16, flags uint32) request {
	return request{what: "open a netfilter queue (kernel module nfnetlink_queue)", kind: nfqConfig, parts: []part{
		netfilterHeader(unix.AF_UNSPEC, queue),
		nl.NewRtAttr(nfqaCommand, []byte{nfqBind, 0, 0, 0}),
		nl.NewRtAttr(nfqaParams, []byte{0, 0, 0, 0, nfqCopyMeta}),
		// The link's rate and delay bound the queue; the default of 1,024 packets must not.
		numberAttr(nfqaMaxLength, math.MaxInt32),
		numberAttr(nfqaMask, nfqFlagGSO),
		numberAttr(nfqaFlags, flags),
	}}
}

// queuedPacket is the kernel's notice of a packet that waits for a verdict.
type queuedPacket struct {
	id       packetID
	index    int32
	outgoing bool
	gso      bool // it has several frames; the kernel does not say how many
}

func parseQueuedPacket(body []byte) (n queuedPacket) {
	n.id.split = binary.BigEndian.Uint16(body[2:]) == splitQueueNumber
	for kind, value := range attributes(body[nfHeaderBytes:]) {
		switch {
		case kind == nfqaPacketHeader:
			n.id.number = binary.BigEndian.Uint32(value)
		case kind == nfqaOutIndex:
			n.index, n.outgoing = int32(binary.BigEndian.Uint32(value)), true
		case kind == nfqaInIndex && !n.outgoing:
			n.index = int32(binary.BigEndian.Uint32(value))
		case kind == nfqaPacketInfo:
			n.gso = binary.BigEndian.Uint32(value)&nfqInfoGSO != 0
		}
	}
	return n
}

// missedBefore returns how many notices were lost since the last of the same queue.
func (q *packetQueue) missedBefore(id packetID) uint32 {
	last := &q.lastNumber
	if id.split {
		last = &q.lastSplitNumber
	}
	missed := id.number - *last - 1
	*last = id.number
	return missed
}

// addVerdicts releases or drops a run. The links of a namespace share its queue,
// so each packet needs a verdict of its own unless no other has waited longer.
func (q *packetQueue) addVerdicts(run heldRun) {
	verdict, single := uint32(verdictAccept), run.count
	if run.lost {
		verdict = verdictDrop
	}
	// The first is named even so: a common verdict fails only if all its packets have vanished.
	if !run.first.split && q.order.remove(run.place) {
		single = 1
	}
	for i := range single {
		q.addVerdict(nfqVerdict, packetID{run.first.number + i, run.first.split}, 1, run.index, verdict)
	}
	if single < run.count {
		q.addVerdict(nfqVerdictUpTo, packetID{number: run.first.number + run.count - 1}, run.count-single, run.index, verdict)
	}
}

// addVerdict runs for many packets on each hop, so it encodes by hand: the library allocates.
// An error quotes the header, so its spare fields hold the interface and the number of packets.
func (q *packetQueue) addVerdict(kind uint16, id packetID, packets uint32, index int32, verdict uint32) {
	const attrBytes = unix.NLA_HDRLEN + 8
	queue := uint16(queueNumber)
	if id.split {
		queue = splitQueueNumber
	}
	b := appendHeader(q.verdicts, unix.NLMSG_HDRLEN+nfHeaderBytes+attrBytes, kind, 0, uint32(index))
	native.PutUint32(b[len(b)-4:], packets)
	b = binary.BigEndian.AppendUint16(append(b, unix.AF_UNSPEC, unix.NFNETLINK_V0), queue)
	b = native.AppendUint16(native.AppendUint16(b, attrBytes), nfqaVerdictHeader)
	q.verdicts = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, verdict), id.number)
}

// refusedVerdict reads an error about a verdict, whose packets were gone.
func refusedVerdict(m message) (index int32, packets uint32) {
	return int32(m.sequence), native.Uint32(m.body[unix.SizeofNlMsgerr-4:])
}

// sendVerdicts returns once the kernel has forwarded the packets, as far as the next hop's queue.
func (q *packetQueue) sendVerdicts() error {
	err := writeNow(q.socket, q.verdicts)
	q.verdicts = q.verdicts[:0]
	if err != nil {
		return fmt.Errorf("send verdicts: %w", err)
	}
	return nil
}
