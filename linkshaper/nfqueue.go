//go:build linux

package linkshaper

import (
	"encoding/binary"
	"maps"
	"math"
	"sync/atomic"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/xt"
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
	tableName     = "linkshaper"
)

// packetQueue is a namespace's netfilter queue. Packets stay in the kernel,
// which tells us a number for each and waits for a verdict on it.
type packetQueue struct {
	socket socket
	gates  atomic.Pointer[map[int32]*gate] // by interface index; copied on write, under ns.mu

	// Owned by the delay line's thread.
	lastID   uint32
	verdicts []byte
}

// openPacketQueue runs inside the namespace.
func openPacketQueue(ipv6 bool) (*packetQueue, error) {
	s, err := openSocket(unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, err
	}
	q := &packetQueue{socket: s}
	q.gates.Store(&map[int32]*gate{})
	if err = q.bind(); err == nil {
		err = addQueueRules(ipv6)
	}
	if err != nil {
		q.socket.close()
		return nil, err
	}
	return q, nil
}

func (q *packetQueue) bind() error {
	// A notice that finds the buffer full costs its packet, which shows as a gap
	// in the numbers. In a user namespace net.core.rmem_max caps the buffer.
	const bufferBytes = 8 << 20
	fd := int(q.socket)
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferBytes) != nil {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bufferBytes); err != nil {
			return explain("size the netfilter queue's buffer", "", err)
		}
	}
	if err := unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_NO_ENOBUFS, 1); err != nil {
		return explain("set the netfilter queue's options", "", err)
	}
	return q.socket.do(request{what: "open a netfilter queue (kernel module nfnetlink_queue)", kind: nfqConfig, parts: []part{
		raw(appendQueueHeader(nil)),
		nl.NewRtAttr(nfqaCommand, []byte{nfqBind, 0, 0, 0}),
		nl.NewRtAttr(nfqaParams, []byte{0, 0, 0, 0, nfqCopyMeta}),
		// The link's rate and delay bound the queue; the default of 1,024 packets must not.
		nl.NewRtAttr(nfqaMaxLength, nl.BEUint32Attr(math.MaxInt32)),
		// Otherwise the kernel splits each GSO packet before it queues it.
		nl.NewRtAttr(nfqaMask, nl.BEUint32Attr(nfqFlagGSO)),
		nl.NewRtAttr(nfqaFlags, nl.BEUint32Attr(nfqFlagGSO)),
	}})
}

// addQueueRules queues each packet once for each link that it crosses.
//
// Most wait at the receiver: at the sender, they would still count against
// their socket's buffer and throttle it. ICMP does wait at the sender, because
// the kernel stamps a packet's arrival before any hook, and ping and traceroute
// read that stamp: they would miss the last link's delay.
func addQueueRules(ipv6 bool) error {
	conn, err := nftables.New()
	if err != nil {
		return explain("reach nftables", "nf_tables", err)
	}
	addQueueTable(conn, nftables.TableFamilyIPv4, unix.IPPROTO_ICMP)
	if ipv6 {
		addQueueTable(conn, nftables.TableFamilyIPv6, unix.IPPROTO_ICMPV6)
	}
	return explain("add the NFQUEUE rules", "nf_tables nft_compat xt_NFQUEUE", conn.Flush())
}

func addQueueTable(conn *nftables.Conn, family nftables.TableFamily, icmp byte) {
	table := conn.AddTable(&nftables.Table{Family: family, Name: tableName})
	// Some kernels lack nftables' own queue statement, but have iptables' target. This is its
	// struct xt_NFQ_info_v3: one queue and no bypass, since an undelayed packet is a wrong result.
	info := xt.Unknown(append(native.AppendUint16(native.AppendUint16(nil, queueNumber), 1), 0, 0, 0, 0))
	add := func(name string, hook *nftables.ChainHook, priority nftables.ChainPriority, group expr.MetaKey, isICMP expr.CmpOp) {
		chain := conn.AddChain(&nftables.Chain{Table: table, Name: name, Type: nftables.ChainTypeFilter, Hooknum: hook, Priority: &priority})
		conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: []expr.Any{
			&expr.Meta{Key: group, Register: 1},
			&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: nl.Uint32Attr(linkGroup)},
			&expr.Meta{Key: expr.MetaKeyL4PROTO, Register: 1},
			&expr.Cmp{Op: isICMP, Register: 1, Data: []byte{icmp}},
			&expr.Target{Name: "NFQUEUE", Rev: 3, Info: &info},
		}})
	}
	// The link lies outside the node's own firewall, connection tracking and reassembly.
	const outermost = 1000
	add("receive", nftables.ChainHookPrerouting, -outermost, expr.MetaKeyIIFGROUP, expr.CmpOpNeq)
	add("send", nftables.ChainHookPostrouting, outermost, expr.MetaKeyOIFGROUP, expr.CmpOpEq)
}

// setGate adds an interface's gate or, given nil, removes it.
func (q *packetQueue) setGate(index int32, g *gate) {
	gates := maps.Clone(*q.gates.Load())
	if gates[index] = g; g == nil {
		delete(gates, index)
	}
	q.gates.Store(&gates)
}

// notice tells of a queued packet.
type notice struct {
	id       uint32
	index    int32
	outgoing bool
}

func parseNotice(body []byte) (n notice) {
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

// addVerdict is written out by hand, since it runs for each packet on each hop.
// The links of a namespace share its queue, so a verdict names a single packet.
// An error about it comes back with the interface index as its sequence number.
func (q *packetQueue) addVerdict(id uint32, index int32, verdict uint32) {
	const attrBytes = unix.NLA_HDRLEN + 8
	b := appendHeader(q.verdicts, unix.NLMSG_HDRLEN+nfHeaderBytes+attrBytes, nfqVerdict, 0, uint32(index))
	b = native.AppendUint16(native.AppendUint16(appendQueueHeader(b), attrBytes), nfqaVerdictHeader)
	q.verdicts = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, verdict), id)
}

func appendQueueHeader(buffer []byte) []byte {
	return binary.BigEndian.AppendUint16(append(buffer, unix.AF_UNSPEC, unix.NFNETLINK_V0), queueNumber)
}
