//go:build linux

package linkshaper

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// LinkSpec describes a link to make.
type LinkSpec struct {
	A, B         *Namespace // with a Tunnel, the end on the other host is nil
	NameA, NameB string     // the interface in A and in B: at most 15 bytes, unique in its namespace; optional
	Tunnel       *Tunnel
	State        State
}

// Link is a link between two namespaces, or this host's half of one.
type Link struct {
	ports  []*port // the ends on this host
	tunnel *Tunnel
}

// Change gives a link a new state.
type Change struct {
	Link  *Link
	State State
}

// AddLinks makes links, and returns them in the order of specs once they can
// carry packets. After an error none of them is left.
func (n *Network) AddLinks(specs []LinkSpec) ([]*Link, error) {
	links := make([]*Link, 0, len(specs))
	for _, spec := range specs {
		link, err := n.createLink(spec)
		if err == nil {
			links = append(links, link)
			err = link.start(spec.State)
		}
		if err != nil {
			return nil, errors.Join(err, n.RemoveLinks(links))
		}
	}
	for _, link := range links {
		if err := link.ports[0].awaitRunning(); err != nil {
			return nil, errors.Join(err, n.RemoveLinks(links))
		}
	}
	return links, nil
}

// createLink makes a link's interfaces, switched off and without shaping.
func (n *Network) createLink(spec LinkSpec) (*Link, error) {
	if err := spec.validate(n); err != nil {
		return nil, fmt.Errorf("link %s to %s: %w", endName(spec.A), endName(spec.B), err)
	}
	link := &Link{}
	if spec.Tunnel != nil {
		link.tunnel = new(*spec.Tunnel)
		p := n.newPort(link, spec.A, spec.NameA, false)
		if spec.A == nil {
			p = n.newPort(link, spec.B, spec.NameB, true)
		}
		p.peer = link.tunnel.Peer
		link.ports = []*port{p}
		return link, link.tunnel.create(p)
	}
	a, b := n.newPort(link, spec.A, spec.NameA, false), n.newPort(link, spec.B, spec.NameB, true)
	a.peer, b.peer = spec.B.node.Addr, spec.A.node.Addr
	link.ports = []*port{a, b}
	// Moving an interface between namespaces takes milliseconds, so each end is born in its own.
	return link, b.ns.withFD(func(fd int) error {
		peer := nested(nl.VETH_INFO_PEER, append(b.vethIdentity(), uint32Attr(unix.IFLA_NET_NS_FD, uint32(fd)))...)
		return a.ns.do(request{
			what:   fmt.Sprintf("make the veth pair %s and %s to %s", a.name, b.name, b.ns.node.Name),
			module: "veth", kind: unix.RTM_NEWLINK, flags: create,
			parts: append(a.vethIdentity(), kindAttr("veth", peer)),
		})
	})
}

func (spec LinkSpec) validate(n *Network) error {
	for _, ns := range []*Namespace{spec.A, spec.B} {
		if ns != nil && ns.network != n {
			return errors.New("an end belongs to another network")
		}
	}
	switch {
	case len(spec.NameA) >= unix.IFNAMSIZ || len(spec.NameB) >= unix.IFNAMSIZ:
		return fmt.Errorf("interface names %q and %q must fit in 15 bytes", spec.NameA, spec.NameB)
	case spec.Tunnel == nil && (spec.A == nil || spec.B == nil || spec.A == spec.B):
		return errors.New("a link needs two namespaces, or one and a tunnel")
	case spec.Tunnel == nil:
		return spec.State.validate()
	case (spec.A == nil) == (spec.B == nil):
		return errors.New("a tunnel has exactly one end on this host")
	}
	return cmp.Or(spec.State.validate(), spec.Tunnel.validate(n.config.MTU))
}

func endName(ns *Namespace) string {
	if ns == nil {
		return "another host"
	}
	return ns.node.Name
}

func kindAttr(kind string, data ...part) *nl.RtAttr {
	return nested(unix.IFLA_LINKINFO, textAttr(nl.IFLA_INFO_KIND, kind), nested(nl.IFLA_INFO_DATA, data...))
}

// start shapes the ends before it switches them on, so that no packet passes
// unshaped, and the kernel need not stop a running queue.
func (l *Link) start(state State) error {
	for _, p := range l.ports {
		if err := p.install(state); err != nil {
			return err
		}
	}
	return l.apply(state)
}

func (l *Link) apply(state State) error {
	for _, p := range l.ports {
		if err := p.apply(state); err != nil {
			return err
		}
	}
	return nil
}

// Apply changes links, without disturbing packets in flight. Only differences
// reach the kernel. It goes on after an error; giving the state again retries.
func (n *Network) Apply(changes []Change) error {
	errs := n.settle()
	for _, change := range changes {
		if change.Link == nil {
			errs = append(errs, errors.New("a change names no link"))
		} else if err := change.State.validate(); err != nil {
			errs = append(errs, change.Link.ports[0].wrap(err))
		} else if err := change.Link.apply(change.State); err != nil {
			errs = append(errs, err)
		}
	}
	return summarize(errs)
}

// settle finishes changes of rate that had to wait for a queue to empty.
func (n *Network) settle() (errs []error) {
	n.mu.Lock()
	ports := slices.Collect(maps.Keys(n.unsettled))
	clear(n.unsettled)
	n.mu.Unlock()
	for _, p := range ports {
		if err := p.settle(); err != nil {
			errs = append(errs, err)
		}
	}
	return errs
}

// RemoveLinks deletes links, and the routes through them. Each takes the kernel
// tens of milliseconds: keep it out of a timed loop.
func (n *Network) RemoveLinks(links []*Link) error {
	var errs []error
	for _, link := range links {
		if err := link.remove(); err != nil {
			errs = append(errs, err)
		}
	}
	return summarize(errs)
}

func (l *Link) remove() error {
	// A socket of its own keeps the namespace unlocked while the kernel takes its time.
	first := l.ports[0]
	handle, err := first.ns.library()
	if err != nil {
		return err
	}
	defer handle.Close()
	for _, p := range l.ports {
		p.forget()
	}
	err = handle.LinkDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(first.index)}})
	if errors.Is(err, unix.ENODEV) {
		return nil
	}
	return first.wrap(explain("delete the link", "", err))
}
