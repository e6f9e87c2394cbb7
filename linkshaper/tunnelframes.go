//go:build linux

package linkshaper

import (
	"errors"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Frames are the totals of this host's half of a tunnel. They wrap around, and
// need not start at zero. What one half has sent and the other has not received
// is in flight, or was lost between the hosts.
//
// A qdisc counts each frame of a GSO packet. An interface's own counters would
// not do, since packets are split and merged between the two halves.
type Frames struct{ Sent, Received uint32 }

const counterHandle = 0xffff_0000

func (p *port) isCounter(q foundQdisc) bool {
	return p.link.tunnel != nil && q.handle == counterHandle && string(q.kind) == "ingress"
}

// CountFrames makes a tunnel appear in [Namespace.TunnelFrames]. It does nothing to another link.
func (l *Link) CountFrames() error {
	if l.tunnel == nil {
		return nil
	}
	p := l.ports[0]
	err := p.ns.do(request{what: "count the frames from another host", module: "sch_ingress", kind: unix.RTM_NEWQDISC, flags: create, parts: []part{
		&nl.TcMsg{Ifindex: p.index, Handle: counterHandle, Parent: netlink.HANDLE_INGRESS}, textAttr(nl.TCA_KIND, "ingress"),
	}})
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	if err != nil {
		return err
	}
	// The qdisc counts only while it has a filter. This one decides nothing.
	const priority = 1 << 16
	anyFrame := nl.TcU32Sel{Nkeys: 1, Keys: []nl.TcU32Key{{}}}
	err = p.ns.do(request{what: "count the frames from another host", module: "cls_u32", kind: unix.RTM_NEWTFILTER, flags: create, parts: []part{
		&nl.TcMsg{Ifindex: p.index, Parent: counterHandle, Info: priority | uint32(native.Uint16(nl.BEUint16Attr(unix.ETH_P_ALL)))},
		textAttr(nl.TCA_KIND, "u32"), nested(nl.TCA_OPTIONS, nl.NewRtAttr(nl.TCA_U32_SEL, anyFrame.Serialize())),
	}})
	if err != nil {
		// Left in place, it would report that no frame ever arrives.
		return errors.Join(err, p.ns.do(request{what: "remove the counter of frames", kind: unix.RTM_DELQDISC, parts: []part{
			&nl.TcMsg{Ifindex: p.index, Handle: counterHandle, Parent: netlink.HANDLE_INGRESS},
		}}))
	}
	return nil
}

// TunnelFrames reads the totals of the namespace's tunnels that count their frames.
func (ns *Namespace) TunnelFrames() (map[*Link]Frames, error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	sent, received := map[int32]uint32{}, map[int32]uint32{}
	err := ns.readQdiscs(func(q foundQdisc) {
		if p := ns.ports[q.index]; p != nil && p.isCounter(q) {
			received[q.index] = q.sentFrames
		} else if q.parent == netlink.HANDLE_ROOT {
			sent[q.index] = q.sentFrames
		}
	})
	frames := map[*Link]Frames{}
	for index, count := range received {
		frames[ns.ports[index].link] = Frames{Sent: sent[index], Received: count}
	}
	return frames, ns.wrap(err)
}
