//go:build linux

package linkshaper

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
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
	batches := byNamespace(routes)
	return summarize(shareOut(len(batches), func(i int) []error {
		if ns := batches[i][0].In; ns != nil {
			return ns.setRoutes(batches[i])
		}
		return []error{errors.New("a route names no namespace")}
	}))
}

func byNamespace(routes []Route) (batches [][]Route) {
	places := map[*Namespace]int{}
	for len(routes) > 0 {
		// Routes tend to come grouped by namespace, and such a run needs no copy.
		ns, end := routes[0].In, 1
		for end < len(routes) && routes[end].In == ns {
			end++
		}
		if place, seen := places[ns]; seen {
			batches[place] = append(batches[place], routes[:end]...)
		} else {
			places[ns], batches = len(batches), append(batches, routes[:end:end])
		}
		routes = routes[end:]
	}
	return batches
}

func (ns *Namespace) setRoutes(routes []Route) (errs []error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	var failed map[int]bool
	fail := func(i int, err error) {
		if failed == nil {
			failed = map[int]bool{}
		}
		failed[i], errs = true, append(errs, fmt.Errorf("%s: route to %v: %w", ns.node.Name, routes[i].To, err))
	}
	err := ns.control.send(len(routes), func(buffer []byte, i int) []byte {
		if err := routes[i].validate(); err != nil {
			fail(i, err)
			return buffer
		}
		return routes[i].appendTo(buffer, i)
	}, func(i int, err error) {
		if !routes[i].Delete || !errors.Is(err, unix.ESRCH) {
			fail(i, err)
		}
	})
	if err != nil {
		return append(errs, ns.wrap(err))
	}
	for i := range routes {
		switch route := &routes[i]; {
		case failed[i]:
		case route.Delete:
			delete(ns.routes, keyOf(route.To))
		case route.Via == nil:
			ns.routes[keyOf(route.To)] = 0
		default:
			ns.routes[keyOf(route.To)] = route.port().index
		}
	}
	return errs
}

// port returns the end of Via in the route's namespace, or nil.
func (r *Route) port() *port {
	for _, p := range r.Via.ports {
		if p.ns == r.In {
			return p
		}
	}
	return nil
}

// validate needs the namespace's mu.
func (r *Route) validate() error {
	switch {
	case !r.To.IsValid() || r.To != r.To.Masked():
		return errors.New("not a prefix; clear the bits beyond its length")
	case !r.To.Addr().Is4() && !r.In.hasIPv6():
		return errors.New("IPv6 is off; give the node an IPv6 address")
	case r.Delete || r.Via == nil:
		return nil
	case r.port() == nil:
		return errors.New("the link has no end in this namespace")
	case r.port().forgotten:
		return errRemoved
	}
	return nil
}

// appendTo encodes the request for a valid route. The library's types would take ten allocations, and a slot has thousands of routes.
func (r *Route) appendTo(buffer []byte, sequence int) []byte {
	kind, flags := uint16(unix.RTM_NEWROUTE), uint16(replace)
	header := unix.RtMsg{Family: uint8(family(r.To.Addr())), Dst_len: uint8(r.To.Bits()), Table: unix.RT_TABLE_MAIN, Protocol: unix.RTPROT_STATIC}
	switch {
	case r.Delete:
		kind, flags, header.Scope = unix.RTM_DELROUTE, 0, unix.RT_SCOPE_NOWHERE // which matches any
	case r.Via == nil:
		header.Type = unix.RTN_UNREACHABLE
	default:
		header.Type, header.Flags = unix.RTN_UNICAST, unix.RTNH_F_ONLINK
	}
	start := len(buffer)
	buffer = appendHeader(buffer, 0, kind, flags, uint32(sequence))
	buffer = append(buffer, header.Family, header.Dst_len, header.Src_len, header.Tos, header.Table, header.Protocol, header.Scope, header.Type)
	buffer = native.AppendUint32(buffer, header.Flags)
	buffer = appendAttribute(buffer, unix.RTA_DST, r.To.Addr().AsSlice())
	if header.Type == unix.RTN_UNICAST {
		p := r.port()
		gateway := p.peer
		if !r.To.Addr().Is4() {
			gateway = linkLocal(p.peer)
		}
		buffer = appendAttribute(buffer, unix.RTA_GATEWAY, gateway.AsSlice())
		buffer = appendAttribute(buffer, unix.RTA_OIF, native.AppendUint32(make([]byte, 0, 4), uint32(p.index)))
		if tcp := r.In.network.tcp; tcp.byRoutes {
			algorithm := appendAttribute(make([]byte, 0, 32), unix.RTAX_CC_ALGO, append(append(make([]byte, 0, 16), tcp.name...), 0))
			buffer = appendAttribute(buffer, unix.RTA_METRICS, algorithm)
		}
	}
	native.PutUint32(buffer[start:], uint32(len(buffer)-start))
	return buffer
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
