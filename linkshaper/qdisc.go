//go:build linux

package linkshaper

import (
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// stack is a port's queueing disciplines, from the root down. One that a back end does not use has no handle.
type stack [3]qdisc

// The levels of a stack; see netemBackend. Queue has only the limiter.
const (
	splitter = iota
	delayer
	limiter
)

const (
	bucketHandle   = 0x1_0000
	netemHandle    = 0x2_0000
	splitterHandle = 0x3_0000
)

// qdisc is a netem if it has netemHandle, and otherwise a TBF.
type qdisc struct {
	handle, parent uint32
	bucket         bucket
	netem          netemSetting
}

func (q qdisc) kind() string {
	if q.handle == netemHandle {
		return "netem"
	}
	return "tbf"
}

// job names a qdisc in messages.
func (q qdisc) job() string {
	switch q.handle {
	case netemHandle:
		return "delay"
	case splitterHandle:
		return "packet size"
	}
	return "rate"
}

func (q qdisc) request(index int32, flags uint16) request {
	return request{what: "set the " + q.job(), module: "sch_" + q.kind(), kind: unix.RTM_NEWQDISC, flags: flags, parts: []part{
		&nl.TcMsg{Ifindex: index, Handle: q.handle, Parent: q.parent}, textAttr(nl.TCA_KIND, q.kind()), q.options(),
	}}
}

func (q qdisc) options() part {
	if q.handle == netemHandle {
		return q.netem.options()
	}
	return q.bucket.options()
}

func (q qdisc) matches(options []byte) bool {
	if q.handle == netemHandle {
		return q.netem.matches(options)
	}
	return q.bucket.matches(options)
}

func clearQdiscsRequest(index int32) request {
	return request{what: "remove the qdiscs", kind: unix.RTM_DELQDISC, parts: []part{&nl.TcMsg{Ifindex: index, Parent: netlink.HANDLE_ROOT}}}
}

// foundQdisc is a qdisc as the kernel lists it. It points into the message.
type foundQdisc struct {
	index                   int32
	handle, parent          uint32
	kind, options           []byte
	sentBytes, backlogBytes uint64
	sentFrames              uint32
}

// readQdiscs needs mu. Audit calls it for every namespace every few seconds, so
// unlike the library's QdiscList it allocates nothing for each qdisc.
func (ns *Namespace) readQdiscs(each func(foundQdisc)) error {
	const packetsOffset, backlogOffset = 8, 32 // in struct tc_stats
	list := request{what: "read the qdiscs", kind: unix.RTM_GETQDISC, flags: unix.NLM_F_DUMP, parts: []part{&nl.TcMsg{}}}
	return ns.control.ask(list, func(body []byte) {
		header := nl.DeserializeTcMsg(body)
		found := foundQdisc{index: header.Ifindex, handle: header.Handle, parent: header.Parent}
		for kind, value := range attributes(body[nl.SizeofTcMsg:]) {
			switch kind {
			case nl.TCA_KIND:
				found.kind = value[:len(value)-1]
			case nl.TCA_OPTIONS:
				found.options = value
			case nl.TCA_STATS:
				found.sentBytes, found.backlogBytes = native.Uint64(value), uint64(native.Uint32(value[backlogOffset:]))
				found.sentFrames = native.Uint32(value[packetsOffset:])
			}
		}
		each(found)
	})
}
