//go:build linux

package linkshaper

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// port is one end of a link: an interface in a namespace.
type port struct {
	ns        *Namespace
	link      *Link
	index     int32
	name      string
	isB       bool
	peer      netip.Addr // the IPv4 address of the node at the other end
	scheduler scheduler  // used by the Queue back end

	// Set while the link is made.
	hooked    bool            // see shaper.hook
	inherited interfaceTotals // of an interface that served an earlier link

	// Guarded by ns.mu.
	forgotten       bool   // its link has been removed
	up              bool   // the link
	switchedOn      bool   // the interface
	switched        bool   // whether it went on or off since its drops were last read
	stack, wanted   stack  // in the kernel, and asked for; they differ after a failure, and until the burst has shrunk
	largeUntilBytes uint64 // once the port has sent this many bytes, the large packets from before a lower rate have left
	drops           uint64
}

// linkGroup marks the interfaces of links, so that one firewall rule covers them all.
const linkGroup = 0x7462

func (n *Network) newPort(link *Link, ns *Namespace, name string, isB bool) *port {
	index := n.lastIndex.Add(1)
	return &port{ns: ns, link: link, index: index, name: cmp.Or(name, fmt.Sprint("link", index)), isB: isB}
}

var hardwarePrefix = [2]byte{0x02, 0x00}

// Every interface of a node has the same hardware and link-local address, made
// from the node's IPv4 address. Each end of a link thus knows the other's
// without asking, on whichever host it is.
func hardwareAddr(node netip.Addr) net.HardwareAddr {
	return append(hardwarePrefix[:], node.AsSlice()...)
}

func linkLocal(node netip.Addr) netip.Addr {
	b := node.As4()
	return netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 12: b[0], 13: b[1], 14: b[2], 15: b[3]})
}

// vethEnd describes the interface in the request that makes a veth pair. The
// netlink library cannot give the second end an index, a group or a GSO size.
func (p *port) vethEnd() []part {
	config := p.ns.network.config
	parts := []part{
		interfaceHeader(p.index),
		textAttr(unix.IFLA_IFNAME, p.name),
		nl.NewRtAttr(unix.IFLA_ADDRESS, hardwareAddr(p.ns.node.Addr)),
		uint32Attr(unix.IFLA_MTU, uint32(config.MTU)),
		uint32Attr(unix.IFLA_GROUP, linkGroup),
		// The default is a queue for each core, with its own memory and sysfs folder.
		uint32Attr(unix.IFLA_NUM_TX_QUEUES, 1),
		uint32Attr(unix.IFLA_NUM_RX_QUEUES, 1),
	}
	if config.Tunnels {
		return append(parts, uint32Attr(unix.IFLA_GSO_MAX_SEGS, config.framesIn(plainGSOBytes)))
	}
	// TCP over IPv4 may then exceed 64 KiB a packet, which halves the CPU that a
	// gigabit takes. Kernels before 6.3 ignore the attribute.
	return append(parts, uint32Attr(unix.IFLA_GSO_IPV4_MAX_SIZE, bigTCPBytes), uint32Attr(unix.IFLA_GSO_MAX_SEGS, config.framesIn(bigTCPBytes)))
}

// mostFrames bounds the frames in a packet that arrives. From a tunnel,
// the host's network card may have merged as many as the kernel can count.
func (p *port) mostFrames() int {
	if p.link.tunnel != nil {
		return math.MaxUint16
	}
	return mostFrames
}

func (p *port) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: interface %s: %w", p.ns.node.Name, p.name, err)
}

// settingFor leaves out the delay that a tunnel's underlay adds.
func (p *port) settingFor(state State) setting {
	out, in := state.AB, state.BA
	if p.isB {
		out, in = in, out
	}
	if tunnel := p.link.tunnel; tunnel != nil {
		out.Delay, in.Delay = max(out.Delay-tunnel.Delay, 0), max(in.Delay-tunnel.Delay, 0)
	}
	return setting{up: state.Up, out: out, in: in, mostFrames: p.mostFrames()}
}

// install shapes a new interface before it switches it on, so that no packet
// passes unshaped, and the kernel need not stop a running queue.
func (p *port) install(state State) error {
	ns := p.ns
	ns.mu.Lock()
	defer ns.mu.Unlock()
	p.up, p.wanted = state.Up, ns.shaper.shape(p, p.settingFor(state))
	var requests []request
	for _, q := range p.wanted {
		if q.handle != 0 {
			requests = append(requests, q.request(p.index, create))
		}
	}
	if err := ns.control.do(requests...); err != nil {
		return p.wrap(err)
	}
	p.stack, p.switched = p.wanted, ns.network.config.RoutingDaemon
	ns.ports[p.index] = p
	return p.wrap(p.switchOn(p.wantsOn()))
}

// switchOn needs ns.mu.
func (p *port) switchOn(on bool) error {
	if on == p.switchedOn {
		return nil
	}
	node := p.ns.node
	requests := []request{setUpRequest(p.index, on)}
	if on {
		if p.ns.network.config.RoutingDaemon {
			requests = append(requests, addressRequest(p.index, node.Addr, hostPrefix(p.peer)))
		}
		if p.ns.hasIPv6() {
			local := linkLocal(node.Addr)
			requests = append(requests, addressRequest(p.index, local, netip.PrefixFrom(local, 64)))
		}
		for _, gateway := range p.gateways() {
			requests = append(requests, p.neighbourRequest(gateway))
		}
	}
	if err := p.ns.control.do(requests...); err != nil {
		return err
	}
	if p.switchedOn = on; !on {
		p.forgetRoutes()
	}
	return nil
}

// awaitRunning waits for the end of a veth pair that was switched on first. It gets its carrier
// from the other, and drops packets until a kernel thread has noticed.
func (p *port) awaitRunning() error {
	const limit = time.Minute
	for start := time.Now(); time.Since(start) < limit; time.Sleep(time.Millisecond) {
		if waiting, err := p.isStarting(); err != nil || !waiting {
			return p.wrap(err)
		}
	}
	return p.wrap(fmt.Errorf("no carrier after %v", limit))
}

func (p *port) isStarting() (starting bool, err error) {
	p.ns.mu.Lock()
	defer p.ns.mu.Unlock()
	get := request{what: "read the interface", kind: unix.RTM_GETLINK, flags: unix.NLM_F_ACK, parts: []part{interfaceHeader(p.index)}}
	err = p.ns.control.ask(get, func(body []byte) {
		// IFF_RUNNING will not do: a new veth has it before the kernel has noticed the carrier.
		for kind, value := range attributes(body[unix.SizeofIfInfomsg:]) {
			if kind == unix.IFLA_OPERSTATE {
				starting = nl.DeserializeIfInfomsg(body).Flags&unix.IFF_UP != 0 && value[0] != netlink.OperUp
			}
		}
	})
	return starting, err
}

// gateways returns the other end's address in each family in use.
func (p *port) gateways() []netip.Addr {
	if p.ns.hasIPv6() {
		return []netip.Addr{p.peer, linkLocal(p.peer)}
	}
	return []netip.Addr{p.peer}
}

// neighbourRequest makes a permanent entry. Learnt ones would overflow the
// neighbour table, which all namespaces share.
func (p *port) neighbourRequest(gateway netip.Addr) request {
	header := &netlink.Ndmsg{Family: uint8(family(gateway)), Index: uint32(p.index), State: unix.NUD_PERMANENT}
	return request{what: "add the neighbour", kind: unix.RTM_NEWNEIGH, flags: replace, parts: []part{
		header, nl.NewRtAttr(unix.NDA_DST, gateway.AsSlice()), nl.NewRtAttr(unix.NDA_LLADDR, hardwareAddr(p.peer)),
	}}
}

// forget drops the record of a port that is about to be deleted.
func (p *port) forget() {
	p.ns.mu.Lock()
	defer p.ns.mu.Unlock()
	delete(p.ns.ports, p.index)
	p.forgotten = true
	p.forgetRoutes()
	p.scheduler.setting.Store(nil)
}

func (p *port) forgetRoutes() {
	maps.DeleteFunc(p.ns.routes, func(_ routeKey, index int32) bool { return index == p.index })
}
