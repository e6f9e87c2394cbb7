//go:build linux

package linkshaper

import (
	"fmt"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The rules of the Queue back end make each frame wait once for each link that it crosses.
//
//	IP             waits in the netfilter queue at the receiver, after the rate.
//	ICMP           waits in that queue at the sender. The kernel stamps a packet's arrival before
//	               any hook, and ping and traceroute read that stamp: they would miss the last link.
//	anything else  is copied out at the sender, and sent again when due. At the receiver,
//	               a packet socket would see it before any hook.

// Marks tell a port's egress chain where a packet comes from. They are cleared there.
const (
	markForwarded = linkGroup<<16 + iota // by the IP stack; it has no socket
	markLocal                            // made by this node's IP stack
	markDelayed                          // has already waited
	markOrphaned                         // the copy that stands in for a packet with a socket
)

const (
	// Our chains come first on receipt and last on sending, so that the link lies
	// outside the node's own firewall, connection tracking and reassembly.
	outermostPriority = 1000

	egressModules = "nft_dup_netdev nft_fwd_netdev nft_log nfnetlink_log"
	sortChain     = "sort"
	orphanChain   = "orphan"
)

var egressTable = table{unix.NFPROTO_NETDEV, egressModules}

type ipVersion struct {
	family, icmp byte
	etherType    uint16
}

var ipVersions = []ipVersion{
	{unix.NFPROTO_IPV4, unix.IPPROTO_ICMP, unix.ETH_P_IP},
	{unix.NFPROTO_IPV6, unix.IPPROTO_ICMPV6, unix.ETH_P_IPV6},
}

// tableRequests makes the tables of one namespace.
func tableRequests(ipv6, egress bool) []request {
	versions := ipVersions[:1]
	if ipv6 {
		versions = ipVersions
	}
	var requests []request
	for _, version := range versions {
		requests = append(requests, ipTableRequests(version, egress)...)
	}
	if egress {
		requests = append(requests, egressTableRequests(versions)...)
	}
	return requests
}

func ipTableRequests(version ipVersion, egress bool) []request {
	t := table{version.family, "nf_tables nft_compat xt_NFQUEUE"}
	// Some kernels lack nftables' own queue statement, but have iptables' target. This is its
	// struct xt_NFQ_info_v3: one queue and no bypass, since an undelayed packet is a wrong result.
	info := append(native.AppendUint16(native.AppendUint16(nil, queueNumber), 1), 0, 0, 0, 0)
	enqueue := expression("target", textAttr(unix.NFTA_TARGET_NAME, "NFQUEUE"), numberAttr(unix.NFTA_TARGET_REV, 3), nl.NewRtAttr(unix.NFTA_TARGET_INFO, info))
	arrives, leaves := metaIs(unix.NFT_META_IIFGROUP, linkGroup), metaIs(unix.NFT_META_OIFGROUP, linkGroup)
	protocol := loadMeta(unix.NFT_META_L4PROTO)
	requests := []request{
		t.create(),
		t.baseChain("receive", unix.NF_INET_PRE_ROUTING, -outermostPriority),
		t.rule("receive", arrives, protocol.isNot(version.icmp), enqueue),
		t.baseChain("send", unix.NF_INET_POST_ROUTING, outermostPriority),
	}
	if !egress {
		return append(requests, t.rule("send", leaves, protocol.is(version.icmp), enqueue))
	}
	return append(requests,
		t.rule("send", protocol.is(version.icmp), leaves, setMark(markDelayed), enqueue),
		t.rule("send", leaves, setMark(markForwarded), metaIs(unix.NFT_META_IIF, 0), setMark(markLocal)))
}

// egressTableRequests makes the chains that all ports of a namespace share.
//
// A packet that waits for the rate would count against its socket, and hold the
// sender back as no router does. So it is orphaned: a duplicate, which has no
// socket, takes its place.
func egressTableRequests(versions []ipVersion) []request {
	t := egressTable
	hasMark := func(mark uint32) step { return metaIs(unix.NFT_META_MARK, mark) }
	accept := slices.Concat(setMark(0), verdict(verdictAccept))
	// Forwarding to no interface frees a packet. Unlike a drop, it reports success to the sender.
	consume := slices.Concat(loadNumber(0), expression("fwd", registerAttr(unix.NFTA_FWD_SREG_DEV)))
	requests := []request{
		t.create(),
		t.chain(orphanChain),
		t.rule(orphanChain, setMark(markOrphaned), loadMeta(unix.NFT_META_OIF), expression("dup", registerAttr(unix.NFTA_DUP_SREG_DEV)), consume),
		t.chain(sortChain),
	}
	add := func(steps ...step) { requests = append(requests, t.rule(sortChain, steps...)) }

	// Check the protocol too: a marked packet may since have been encapsulated, as by MPLS.
	for _, version := range versions {
		isIP := loadMeta(unix.NFT_META_PROTOCOL).is(nl.BEUint16Attr(version.etherType)...)
		add(hasMark(markForwarded), isIP, accept)
		add(hasMark(markLocal), isIP, goTo(orphanChain))
	}
	add(hasMark(markOrphaned), accept)
	add(hasMark(markDelayed), goTo(orphanChain))

	// The rest did not come through the IP stack. The receiver queues untagged IP
	// other than ICMP, if it is sent to a node's hardware address or to a group.
	for _, version := range versions {
		for _, destination := range []step{loadFrame(0, 2).is(hardwarePrefix[:]...), loadFrame(0, 1).masked(1).is(1)} {
			add(loadFrame(etherTypeOffset, 2).is(nl.BEUint16Attr(version.etherType)...), destination,
				loadMeta(unix.NFT_META_L4PROTO).isNot(version.icmp), goTo(orphanChain))
		}
	}
	add(expression("log", nl.NewRtAttr(unix.NFTA_LOG_GROUP, nl.BEUint16Attr(queueNumber))), consume)
	return requests
}

func portChain(p *port) string { return fmt.Sprint("port", p.index) }

func portChainRequests(p *port) []request {
	return []request{
		egressTable.baseChain(portChain(p), unix.NF_NETDEV_EGRESS, outermostPriority, textAttr(unix.NFTA_HOOK_DEV, p.name)),
		egressTable.rule(portChain(p), goTo(sortChain)),
	}
}

func deletePortChainRequest(p *port) request {
	return egressTable.request(unix.NFT_MSG_DELCHAIN, 0, textAttr(unix.NFTA_CHAIN_NAME, portChain(p)))
}
