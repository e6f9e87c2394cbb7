//go:build linux

package linkshaper

import (
	"cmp"
	"errors"
	"fmt"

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
	ports   []*port // the ends on this host
	tunnel  *Tunnel
	removed bool // guarded by Network.spareMu
}

// AddLinks makes links, and returns them in the order of specs once they can
// carry packets. After an error none of them is left.
func (n *Network) AddLinks(specs []LinkSpec) ([]*Link, error) {
	links := make([]*Link, 0, len(specs))
	for _, spec := range specs {
		link, err := n.createLink(spec)
		if err != nil {
			return nil, errors.Join(err, n.RemoveLinks(links))
		}
		links = append(links, link)
	}
	if err := startLinks(links, specs); err != nil {
		return nil, errors.Join(err, n.RemoveLinks(links))
	}
	return links, nil
}

func startLinks(links []*Link, specs []LinkSpec) error {
	var fresh portGroups
	for _, link := range links {
		for _, p := range link.ports {
			if !p.hooked {
				fresh.add(p)
			}
		}
	}
	for _, ns := range fresh.order {
		for _, p := range fresh.ports[ns] {
			p.hooked = true
		}
		if err := ns.shaper.hook(fresh.ports[ns]); err != nil {
			return err
		}
	}
	for i, link := range links {
		for _, p := range link.ports {
			if err := p.install(specs[i].State); err != nil {
				return err
			}
		}
	}
	for _, link := range links {
		if link.tunnel != nil {
			continue
		}
		if err := link.ports[0].awaitRunning(); err != nil {
			return err
		}
		for _, p := range link.ports {
			if err := p.ignoreEarlyDrops(); err != nil {
				return err
			}
		}
	}
	return nil
}

// createLink makes a link's interfaces, switched off and without shaping.
func (n *Network) createLink(spec LinkSpec) (*Link, error) {
	if err := spec.validate(n); err != nil {
		return nil, fmt.Errorf("link %s to %s: %w", endName(spec.A), endName(spec.B), err)
	}
	link := n.newLink(spec)
	if taken, err := n.takeSpare(link); taken || err != nil {
		return link, err
	}
	if link.tunnel != nil {
		return link, link.tunnel.create(link.ports[0])
	}
	return link, createVeth(link.ports[0], link.ports[1])
}

func (n *Network) newLink(spec LinkSpec) *Link {
	link := &Link{}
	if spec.Tunnel != nil {
		link.tunnel = new(*spec.Tunnel)
		p := n.newPort(link, spec.A, spec.NameA, false)
		if spec.A == nil {
			p = n.newPort(link, spec.B, spec.NameB, true)
		}
		p.peer = link.tunnel.Peer
		link.ports = []*port{p}
		return link
	}
	a, b := n.newPort(link, spec.A, spec.NameA, false), n.newPort(link, spec.B, spec.NameB, true)
	a.peer, b.peer = spec.B.node.Addr, spec.A.node.Addr
	link.ports = []*port{a, b}
	return link
}

func createVeth(a, b *port) error {
	// Moving an interface between namespaces takes milliseconds, so each end is created in its own.
	return b.ns.withFD(func(fd int) error {
		peer := nested(nl.VETH_INFO_PEER, append(b.vethEnd(), uint32Attr(unix.IFLA_NET_NS_FD, uint32(fd)))...)
		return a.ns.do(request{
			what:   fmt.Sprintf("make the veth pair %s and %s to %s", a.name, b.name, b.ns.node.Name),
			module: "veth", kind: unix.RTM_NEWLINK, flags: create,
			parts: append(a.vethEnd(), nested(unix.IFLA_LINKINFO, textAttr(nl.IFLA_INFO_KIND, "veth"), nested(nl.IFLA_INFO_DATA, peer))),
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
		return spec.State.Validate()
	case (spec.A == nil) == (spec.B == nil):
		return errors.New("a tunnel has exactly one end on this host")
	}
	return cmp.Or(spec.State.Validate(), spec.Tunnel.validate(n.config.MTU))
}

func endName(ns *Namespace) string {
	if ns == nil {
		return "another host"
	}
	return ns.node.Name
}
