//go:build linux

package linkshaper

import (
	"errors"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// RemoveLinks deletes links, and the routes through them. Each takes the kernel
// tens of milliseconds: keep it out of a timed loop.
//
// With Queue, deleting an interface would drop the packets that wait on its
// namespace's other links. While either end has traffic, the interfaces are
// therefore only switched off. A later call deletes them, unless AddLinks has
// used them again.
func (n *Network) RemoveLinks(links []*Link) error {
	n.spareMu.Lock()
	defer n.spareMu.Unlock()
	var errs []error
	for _, link := range links {
		if !link.removed {
			link.removed = true
			for _, p := range link.ports {
				p.forget()
			}
			n.spare = append(n.spare, link)
		}
	}
	n.spare = slices.DeleteFunc(n.spare, func(link *Link) bool {
		busy := slices.ContainsFunc(link.ports, func(p *port) bool { return p.hooked && !p.ns.shaper.canUnhook() })
		finish := link.delete
		if busy {
			finish = link.switchOff
		}
		if err := finish(); err != nil {
			errs = append(errs, err)
		}
		return !busy
	})
	return summarize(errs)
}

func (l *Link) switchOff() error {
	var errs []error
	for _, p := range l.ports {
		p.ns.mu.Lock()
		if err := p.switchOn(false); !errors.Is(err, unix.ENODEV) {
			errs = append(errs, p.wrap(err))
		}
		p.ns.mu.Unlock()
	}
	return errors.Join(errs...)
}

func (l *Link) delete() error {
	var errs []error
	for _, p := range l.ports {
		if p.hooked {
			errs = append(errs, p.ns.shaper.unhook(p))
		}
	}
	// Deleting one end deletes both. The library's own socket keeps ns.mu free while the kernel takes its time.
	first := l.ports[0]
	end := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(first.index)}}
	err := first.ns.Do(func() error { return first.wrap(explain("delete the link", "", netlink.LinkDel(end))) })
	if !errors.Is(err, unix.ENODEV) {
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// takeSpare gives a new link the interfaces of a removed one that was just like
// it, if they are left. It deletes others that are in the new link's way.
func (n *Network) takeSpare(link *Link) (taken bool, err error) {
	n.spareMu.Lock()
	defer n.spareMu.Unlock()
	n.spare = slices.DeleteFunc(n.spare, func(old *Link) bool {
		if !old.blocks(link) {
			return false
		}
		if old.isLike(link) && link.inherit(old) == nil {
			taken = true
		} else {
			err = errors.Join(err, old.delete())
		}
		return true
	})
	return taken, err
}

func (p *port) hasNameOf(other *port) bool { return p.ns == other.ns && p.name == other.name }

// blocks reports whether the link holds an interface name or a VNI that other needs.
func (l *Link) blocks(other *Link) bool {
	if l.tunnel != nil && other.tunnel != nil && l.tunnel.VNI == other.tunnel.VNI && l.tunnel.Port == other.tunnel.Port {
		return true
	}
	return slices.ContainsFunc(l.ports, func(p *port) bool { return slices.ContainsFunc(other.ports, p.hasNameOf) })
}

func (l *Link) isLike(other *Link) bool {
	return slices.EqualFunc(l.ports, other.ports, (*port).hasNameOf) && (l.tunnel == nil || *l.tunnel == *other.tunnel)
}

// inherit takes over the interfaces of old, without their qdiscs, and notes where their counters stand.
func (l *Link) inherit(old *Link) error {
	for i, p := range l.ports {
		index := old.ports[i].index
		p.ns.mu.Lock()
		totals, err := p.ns.readTotals()
		if err == nil {
			err = p.ns.control.do(clearQdiscsRequest(index))
		}
		p.ns.mu.Unlock()
		if err != nil {
			return err
		}
		old.ports[i].inherited = totals[index]
	}
	for i, p := range l.ports {
		was := old.ports[i]
		p.index, p.hooked, p.inherited, p.drops = was.index, was.hooked, was.inherited, was.inherited.txDropped
	}
	return nil
}
