//go:build linux

package linkshaper

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Route is one entry of a namespace's routing table.
type Route struct {
	In     *Namespace
	To     netip.Prefix // IPv4 or IPv6
	Via    *Link        // nil makes To unreachable
	Delete bool         // an absent route is no error
}

// routeKey is a prefix without netip's pointer, so that the garbage collector
// need not scan the tables of a large network.
type routeKey struct {
	addr [16]byte
	bits uint8
	is4  bool
}

func keyOf(prefix netip.Prefix) routeKey {
	return routeKey{prefix.Addr().As16(), uint8(prefix.Bits()), prefix.Addr().Is4()}
}

func (k routeKey) prefix() netip.Prefix {
	addr := netip.AddrFrom16(k.addr)
	if k.is4 {
		addr = addr.Unmap()
	}
	return netip.PrefixFrom(addr, int(k.bits))
}

// SetRoutes adds, replaces and deletes routes. A replacement is atomic. Order
// is kept within a namespace only: where it matters between namespaces, make
// one call after the other. It goes on after an error.
func (n *Network) SetRoutes(routes []Route) error {
	var order []*Namespace
	batches := map[*Namespace][]Route{}
	for len(routes) > 0 {
		// Routes tend to come grouped by namespace, and such a run needs no copy.
		ns, end := routes[0].In, 1
		for end < len(routes) && routes[end].In == ns {
			end++
		}
		if batch, seen := batches[ns]; seen {
			batches[ns] = append(batch, routes[:end]...)
		} else {
			order, batches[ns] = append(order, ns), routes[:end:end]
		}
		routes = routes[end:]
	}
	var errs []error
	for _, ns := range order {
		if ns == nil {
			errs = append(errs, errors.New("a route names no namespace"))
			continue
		}
		errs = append(errs, ns.setRoutes(batches[ns])...)
	}
	return summarize(errs)
}

func (ns *Namespace) setRoutes(routes []Route) (errs []error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	type sent struct {
		Route
		index   int32
		refused bool
	}
	fail := func(route Route, err error) {
		errs = append(errs, fmt.Errorf("%s: route to %v: %w", ns.node.Name, route.To, err))
	}
	requests, batch := make([]request, 0, len(routes)), make([]sent, 0, len(routes))
	for _, route := range routes {
		r, index, err := ns.requestFor(route)
		if err != nil {
			fail(route, err)
			continue
		}
		requests, batch = append(requests, r), append(batch, sent{Route: route, index: index})
	}
	err := ns.control.doEach(requests, func(i int, err error) {
		if !batch[i].Delete || !errors.Is(err, unix.ESRCH) {
			batch[i].refused = true
			fail(batch[i].Route, err)
		}
	})
	if err != nil {
		return append(errs, ns.wrap(err))
	}
	for _, route := range batch {
		switch {
		case route.refused:
		case route.Delete:
			delete(ns.routes, keyOf(route.To))
		default:
			ns.routes[keyOf(route.To)] = route.index
		}
	}
	return errs
}

// requestFor also returns the index of the route's interface, if it has one.
func (ns *Namespace) requestFor(route Route) (request, int32, error) {
	switch {
	case !route.To.IsValid() || route.To != route.To.Masked():
		return request{}, 0, errors.New("not a prefix; clear the bits beyond its length")
	case !route.To.Addr().Is4() && !ns.hasIPv6():
		return request{}, 0, errors.New("IPv6 is off; give the node an IPv6 address")
	case route.Delete:
		return deleteRouteRequest(route.To), 0, nil
	case route.Via == nil:
		return routeRequest(route.To, unix.RTN_UNREACHABLE, 0), 0, nil
	}
	end := slices.IndexFunc(route.Via.ports, func(p *port) bool { return p.ns == ns })
	if end < 0 {
		return request{}, 0, errors.New("the link has no end in this namespace")
	}
	p := route.Via.ports[end]
	if ns.ports[p.index] != p {
		return request{}, 0, errRemoved
	}
	gateway := p.peer
	if !route.To.Addr().Is4() {
		gateway = linkLocal(p.peer)
	}
	r := routeRequest(route.To, unix.RTN_UNICAST, unix.RTNH_F_ONLINK,
		nl.NewRtAttr(unix.RTA_GATEWAY, gateway.AsSlice()), uint32Attr(unix.RTA_OIF, uint32(p.index)))
	if tcp := ns.network.tcp; tcp.byRoutes {
		r.parts = append(r.parts, nested(unix.RTA_METRICS, textAttr(unix.RTAX_CC_ALGO, tcp.name)))
	}
	return r, p.index, nil
}

func routeHeader(to netip.Prefix) *nl.RtMsg {
	return &nl.RtMsg{RtMsg: unix.RtMsg{
		Family: uint8(family(to.Addr())), Dst_len: uint8(to.Bits()), Table: unix.RT_TABLE_MAIN, Protocol: unix.RTPROT_STATIC,
	}}
}

func routeRequest(to netip.Prefix, kind uint8, flags uint32, attrs ...part) request {
	header := routeHeader(to)
	header.Type, header.Flags = kind, flags
	parts := append(make([]part, 0, 5), header, nl.NewRtAttr(unix.RTA_DST, to.Addr().AsSlice()))
	return request{what: "add a route", kind: unix.RTM_NEWROUTE, flags: replace, parts: append(parts, attrs...)}
}

func deleteRouteRequest(to netip.Prefix) request {
	header := routeHeader(to)
	header.Scope = unix.RT_SCOPE_NOWHERE // matches any
	return request{what: "delete a route", kind: unix.RTM_DELROUTE, parts: []part{header, nl.NewRtAttr(unix.RTA_DST, to.Addr().AsSlice())}}
}

// TableEntry is a route as the kernel reports it.
type TableEntry struct {
	To        netip.Prefix
	Interface string // empty if unreachable
}

// Routes reads the main routing table, a daemon's routes included, sorted by
// prefix. A route with several next hops gives an entry for each.
func (ns *Namespace) Routes() ([]TableEntry, error) {
	var interfaces []netlink.Link
	var hops []nextHop
	err := ns.call("list the routes", "", func() (err error) {
		if interfaces, err = retryDump(netlink.LinkList); err == nil {
			hops, err = ns.readRoutes()
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	names := map[int]string{}
	for _, link := range interfaces {
		names[link.Attrs().Index] = link.Attrs().Name
	}
	table := make([]TableEntry, len(hops))
	for i, hop := range hops {
		table[i] = TableEntry{To: hop.to, Interface: names[hop.index]}
	}
	slices.SortStableFunc(table, func(a, b TableEntry) int { return a.To.Compare(b.To) })
	return table, nil
}

type nextHop struct {
	to    netip.Prefix
	index int // 0 if unreachable
}

// readRoutes runs inside the namespace. It leaves out the routes to link-local addresses and to the node itself.
func (ns *Namespace) readRoutes() (hops []nextHop, err error) {
	for _, own := range ns.node.addrs() {
		routes, err := retryDump(func() ([]netlink.Route, error) { return netlink.RouteList(nil, family(own)) })
		if err != nil {
			return nil, err
		}
		for _, route := range routes {
			if route.Dst == nil {
				continue
			}
			addr, _ := netip.AddrFromSlice(route.Dst.IP)
			if own.Is4() {
				addr = addr.Unmap()
			}
			bits, _ := route.Dst.Mask.Size()
			to := netip.PrefixFrom(addr, bits)
			switch {
			case route.Type != unix.RTN_UNICAST:
				hops = append(hops, nextHop{to: to})
			case route.Protocol == unix.RTPROT_KERNEL && own.Is6():
			case len(route.MultiPath) == 0:
				hops = append(hops, nextHop{to, route.LinkIndex})
			}
			for _, hop := range route.MultiPath {
				hops = append(hops, nextHop{to, hop.LinkIndex})
			}
		}
	}
	return hops, nil
}

// retryDump repeats a listing that a change interrupted.
func retryDump[T any](list func() ([]T, error)) (entries []T, err error) {
	for range 10 {
		if entries, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return entries, err
}
