//go:build linux

package linkshaper

import (
	"errors"

	"github.com/vishvananda/netlink"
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
	const what = "count the frames from another host"
	counter := &netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: int(p.index), Handle: counterHandle, Parent: netlink.HANDLE_INGRESS}}
	err := p.ns.call(what, "sch_ingress", func() error { return netlink.QdiscAdd(counter) })
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	if err != nil {
		return err
	}
	// The qdisc counts only while it has a filter. This one matches every frame, and decides nothing.
	filter := &netlink.U32{
		FilterAttrs: netlink.FilterAttrs{LinkIndex: int(p.index), Parent: counterHandle, Priority: 1, Protocol: unix.ETH_P_ALL},
		Sel:         &netlink.TcU32Sel{Keys: make([]netlink.TcU32Key, 1)},
	}
	if err := p.ns.call(what, "cls_u32", func() error { return netlink.FilterAdd(filter) }); err != nil {
		// Left in place, the qdisc would report that no frame ever arrives.
		return errors.Join(err, p.ns.call("remove the counter of frames", "", func() error { return netlink.QdiscDel(counter) }))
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
