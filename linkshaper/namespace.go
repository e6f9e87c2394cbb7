//go:build linux

package linkshaper

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Node names a namespace and gives its addresses.
type Node struct {
	Name  string     // for error messages
	Addr  netip.Addr // IPv4
	Addr6 netip.Addr // optional; without it IPv6 is off in the namespace
}

func (node Node) addrs() []netip.Addr {
	if node.Addr6.IsValid() {
		return []netip.Addr{node.Addr, node.Addr6}
	}
	return []netip.Addr{node.Addr}
}

// Namespace is one node's network stack. It holds two file descriptors at most,
// and with Queue a third once it has sent a frame that is not IP.
type Namespace struct {
	network  *Network
	node     Node
	shaper   shaper
	segments struct { // see SizeTCPPackets
		sync.Mutex
		count int32
	}

	// mu guards the rest, and the ports. Nobody holds two namespaces' locks.
	// The maps record only what the kernel has accepted.
	mu        sync.Mutex
	control   socket             // for interfaces, qdiscs and routes
	ports     map[int32]*port    // by interface index
	routes    map[routeKey]int32 // the interface index, or 0 for unreachable
	hasDevice bool
}

const loopbackIndex = 1

// AddNamespace makes a router of the network namespace that fd refers to,
// which should be new. The caller may close fd afterwards.
func (n *Network) AddNamespace(fd int, node Node) (*Namespace, error) {
	ns := &Namespace{network: n, node: node, control: noSocket, ports: map[int32]*port{}, routes: map[routeKey]int32{}}
	if !node.Addr.Is4() || node.Addr6.Is4() || node.Addr6.Is4In6() {
		return nil, ns.wrap(fmt.Errorf("addresses %v and %v: give an IPv4 one, and an IPv6 one or none", node.Addr, node.Addr6))
	}
	if err := refuseOwnNamespace(fd); err != nil {
		return nil, ns.wrap(err)
	}
	if err := inNamespace(fd, ns.setUp); err != nil {
		ns.control.close()
		return nil, ns.wrap(err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.namespaces = append(n.namespaces, ns)
	return ns, nil
}

// refuseOwnNamespace keeps a caller's mistake from turning the host into a router.
func refuseOwnNamespace(fd int) error {
	var given, own unix.Stat_t
	if err := cmp.Or(unix.Fstat(fd, &given), unix.Stat("/proc/self/ns/net", &own)); err != nil {
		return fmt.Errorf("inspect the namespace: %w", err)
	}
	if given.Dev == own.Dev && given.Ino == own.Ino {
		return errors.New("this is the network namespace of the program itself; give the node one of its own")
	}
	return nil
}

// setUp runs inside the namespace.
func (ns *Namespace) setUp() (err error) {
	if err := ns.network.proc.write(ns.network.routerSysctls(ns.hasIPv6())...); err != nil {
		return err
	}
	if ns.control, err = openSocket(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	requests := []request{setUpRequest(loopbackIndex, true)}
	for _, addr := range ns.node.addrs() {
		requests = append(requests, addressRequest(loopbackIndex, addr, hostPrefix(addr)))
	}
	if err := ns.control.do(requests...); err != nil {
		return err
	}
	if ns.shaper, err = ns.network.backend.attach(ns); err != nil || !ns.network.building.Load() {
		return err
	}
	if err = ns.watchTables(false); err != nil {
		ns.shaper.close()
	}
	return err
}

func (ns *Namespace) close() {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	ns.control.close()
	ns.shaper.close()
}

func (ns *Namespace) hasIPv6() bool { return ns.node.Addr6.IsValid() }

func (ns *Namespace) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", ns.node.Name, err)
}

// do carries out requests in the namespace. The caller does not hold mu.
func (ns *Namespace) do(requests ...request) error {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	return ns.wrap(ns.control.do(requests...))
}

// withFD calls f with a descriptor of the namespace. None is kept, since a large
// network comes near the limit on open files.
func (ns *Namespace) withFD(f func(fd int) error) error {
	ns.mu.Lock()
	fd, err := unix.IoctlRetInt(int(ns.control), unix.SIOCGSKNS)
	ns.mu.Unlock()
	if err != nil {
		return ns.wrap(explain("open the namespace", "", err))
	}
	defer unix.Close(fd)
	return f(fd)
}

// Do runs f on a thread inside the namespace. Sockets that f opens and programs
// that it starts stay there; goroutines that it starts are not inside.
func (ns *Namespace) Do(f func() error) error {
	return ns.withFD(func(fd int) error { return inNamespace(fd, f) })
}

// call runs f, which calls the netlink library, inside the namespace, where the
// library then opens a socket for each request. what and module are as for explain.
func (ns *Namespace) call(what, module string, f func() error) error {
	return ns.Do(func() error { return ns.wrap(explain(what, module, f())) })
}

// The library's errors then carry the kernel's own explanation, as those of a socket do.
func init() { nl.EnableErrorMessageReporting = true }

// sortedPorts needs mu.
func (ns *Namespace) sortedPorts() []*port {
	return slices.SortedFunc(maps.Values(ns.ports), func(a, b *port) int { return cmp.Compare(a.index, b.index) })
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

func family(addr netip.Addr) int {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}

// addressRequest gives an interface an address, and a route to onLink, which is its subnet or its peer.
func addressRequest(index int32, local netip.Addr, onLink netip.Prefix) request {
	header := nl.NewIfAddrmsg(family(local))
	header.Index, header.Prefixlen, header.Flags = uint32(index), uint8(onLink.Bits()), unix.IFA_F_NODAD
	return request{what: "set the address " + local.String(), kind: unix.RTM_NEWADDR, flags: replace, parts: []part{
		header, nl.NewRtAttr(unix.IFA_LOCAL, local.AsSlice()), nl.NewRtAttr(unix.IFA_ADDRESS, onLink.Addr().AsSlice()),
	}}
}

func interfaceHeader(index int32) *nl.IfInfomsg {
	header := nl.NewIfInfomsg(unix.AF_UNSPEC)
	header.Index = index
	return header
}

func setUpRequest(index int32, up bool) request {
	header := interfaceHeader(index)
	header.Change = unix.IFF_UP
	if up {
		header.Flags = unix.IFF_UP
	}
	return request{what: "switch an interface on or off", kind: unix.RTM_SETLINK, parts: []part{header}}
}
