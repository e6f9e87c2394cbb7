//go:build linux

package linkshaper

import (
	"encoding/binary"
	"slices"
	"sync/atomic"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// This file encodes nftables messages. The nftables library cannot choose its
// socket's address, by which Audit tells our changes from those of others, and
// has no fwd expression.

const (
	tableName = "linkshaper"
	// ownAddresses is the upper 16 bits of the netlink addresses from which we change tables.
	// The kernel hands out only process ids, which are smaller, and negative numbers.
	ownAddresses = linkGroup
)

var lastAddress atomic.Uint32

// changeTables makes all changes or none, through a socket of its own, since the
// delay line reads the queue's. The caller does not hold mu.
func (ns *Namespace) changeTables(requests []request) error {
	s := noSocket
	defer s.close()
	err := ns.Do(func() (err error) {
		s, err = openSocket(unix.NETLINK_NETFILTER)
		return err
	})
	if err != nil {
		return err
	}
	address := &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Pid: ownAddresses<<16 | lastAddress.Add(1)&0xffff}
	if err := unix.Bind(int(s), address); err != nil {
		return explain("bind a netlink socket", "", err)
	}
	return s.commit(requests)
}

// watchTables sets whether the kernel tells the delay line of changes to the namespace's tables.
func (ns *Namespace) watchTables(watch bool) error {
	q, hasTables := ns.shaper.(*packetQueue)
	if !hasTables {
		return nil
	}
	option := unix.NETLINK_DROP_MEMBERSHIP
	if watch {
		option = unix.NETLINK_ADD_MEMBERSHIP
	}
	return explain("listen for changes to nftables", "", unix.SetsockoptInt(int(q.socket), unix.SOL_NETLINK, option, unix.NFNLGRP_NFTABLES))
}

// isForeignChange reports whether a message tells of someone else's change to our tables.
func isForeignChange(m message) bool {
	if m.kind>>8 != unix.NFNL_SUBSYS_NFTABLES || m.sender>>16 == ownAddresses {
		return false
	}
	// Every kind of object has its table's name as its first attribute.
	for kind, value := range attributes(m.body[nfHeaderBytes:]) {
		if kind == unix.NFTA_TABLE_NAME {
			return string(value) == tableName+"\x00"
		}
	}
	return false
}

// commit sends nftables requests as one transaction, which must fit maxSendBytes.
func (s socket) commit(requests []request) error {
	header := []part{netfilterHeader(unix.AF_UNSPEC, unix.NFNL_SUBSYS_NFTABLES)}
	begin := request{what: "reach nftables", module: "nf_tables", kind: unix.NFNL_MSG_BATCH_BEGIN, parts: header}
	end := request{what: "change nftables", kind: unix.NFNL_MSG_BATCH_END, parts: header}
	return s.do(slices.Concat([]request{begin}, requests, []request{end})...)
}

// netfilterHeader is a struct nfgenmsg.
func netfilterHeader(family byte, resource uint16) raw {
	return binary.BigEndian.AppendUint16([]byte{family, unix.NFNETLINK_V0}, resource)
}

// table is our table of one family.
type table struct {
	family  byte
	modules string // that its rules need
}

func (t table) request(kind, flags uint16, attrs ...part) request {
	return request{
		what: "change the nftables table " + tableName, module: t.modules, kind: unix.NFNL_SUBSYS_NFTABLES<<8 | kind, flags: flags,
		parts: append([]part{netfilterHeader(t.family, 0), textAttr(unix.NFTA_TABLE_NAME, tableName)}, attrs...),
	}
}

func (t table) create() request { return t.request(unix.NFT_MSG_NEWTABLE, unix.NLM_F_CREATE) }

func (t table) chain(name string, attrs ...part) request {
	return t.request(unix.NFT_MSG_NEWCHAIN, unix.NLM_F_CREATE, append(attrs, textAttr(unix.NFTA_CHAIN_NAME, name))...)
}

func (t table) baseChain(name string, hook uint32, priority int32, device ...part) request {
	where := append(device, numberAttr(unix.NFTA_HOOK_HOOKNUM, hook), numberAttr(unix.NFTA_HOOK_PRIORITY, uint32(priority)))
	return t.chain(name, textAttr(unix.NFTA_CHAIN_TYPE, "filter"), nested(unix.NFTA_CHAIN_HOOK, where...))
}

func (t table) rule(chain string, steps ...step) request {
	return t.request(unix.NFT_MSG_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_APPEND,
		textAttr(unix.NFTA_RULE_CHAIN, chain), nl.NewRtAttr(unix.NFTA_RULE_EXPRESSIONS, slices.Concat(steps...)))
}

// step is one or more encoded expressions of a rule. They all work on the first register.
type step []byte

func expression(name string, attrs ...part) step {
	return nested(unix.NFTA_LIST_ELEM, textAttr(unix.NFTA_EXPR_NAME, name), nested(unix.NFTA_EXPR_DATA, attrs...)).Serialize()
}

func numberAttr(kind int, value uint32) part { return nl.NewRtAttr(kind, nl.BEUint32Attr(value)) }
func registerAttr(kind int) part             { return numberAttr(kind, unix.NFT_REG_1) }
func dataAttr(kind int, value []byte) part {
	return nested(kind, nl.NewRtAttr(unix.NFTA_DATA_VALUE, value))
}

func loadMeta(key uint32) step {
	return expression("meta", numberAttr(unix.NFTA_META_KEY, key), registerAttr(unix.NFTA_META_DREG))
}

func loadNumber(value uint32) step {
	return expression("immediate", registerAttr(unix.NFTA_IMMEDIATE_DREG), dataAttr(unix.NFTA_IMMEDIATE_DATA, nl.Uint32Attr(value)))
}

func loadFrame(offset, length uint32) step {
	return expression("payload", registerAttr(unix.NFTA_PAYLOAD_DREG), numberAttr(unix.NFTA_PAYLOAD_BASE, unix.NFT_PAYLOAD_LL_HEADER),
		numberAttr(unix.NFTA_PAYLOAD_OFFSET, offset), numberAttr(unix.NFTA_PAYLOAD_LEN, length))
}

func (s step) masked(mask ...byte) step {
	return slices.Concat(s, expression("bitwise", registerAttr(unix.NFTA_BITWISE_SREG), registerAttr(unix.NFTA_BITWISE_DREG),
		numberAttr(unix.NFTA_BITWISE_LEN, uint32(len(mask))),
		dataAttr(unix.NFTA_BITWISE_MASK, mask), dataAttr(unix.NFTA_BITWISE_XOR, make([]byte, len(mask)))))
}

func (s step) is(value ...byte) step    { return s.compare(unix.NFT_CMP_EQ, value) }
func (s step) isNot(value ...byte) step { return s.compare(unix.NFT_CMP_NEQ, value) }

func (s step) compare(operator uint32, value []byte) step {
	return slices.Concat(s, expression("cmp", registerAttr(unix.NFTA_CMP_SREG), numberAttr(unix.NFTA_CMP_OP, operator), dataAttr(unix.NFTA_CMP_DATA, value)))
}

func metaIs(key, value uint32) step { return loadMeta(key).is(nl.Uint32Attr(value)...) }

func setMark(mark uint32) step {
	return slices.Concat(loadNumber(mark), expression("meta", numberAttr(unix.NFTA_META_KEY, unix.NFT_META_MARK), registerAttr(unix.NFTA_META_SREG)))
}

func verdict(code int32, chain ...part) step {
	return expression("immediate", numberAttr(unix.NFTA_IMMEDIATE_DREG, unix.NFT_REG_VERDICT),
		nested(unix.NFTA_IMMEDIATE_DATA, nested(unix.NFTA_DATA_VERDICT, append(chain, numberAttr(unix.NFTA_VERDICT_CODE, uint32(code)))...)))
}

func goTo(chain string) step { return verdict(unix.NFT_GOTO, textAttr(unix.NFTA_VERDICT_CHAIN, chain)) }
