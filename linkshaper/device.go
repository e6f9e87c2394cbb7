//go:build linux

package linkshaper

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// DeviceGateway and DeviceGateway6 are the next hops of an attached device.
var (
	DeviceGateway  = netip.MustParseAddr("169.254.77.1")
	DeviceGateway6 = netip.MustParseAddr("fe80::1")
)

// AttachDevice hands the node's addresses to a device behind an Ethernet
// interface of the host. The namespace keeps its links and routes, and forwards
// between them and the device, which routes through [DeviceGateway].
//
// The interface stays with the host: the namespace gets a macvlan on it, named
// "device", so nothing needs restoring even if the program is killed.
func (ns *Namespace) AttachDevice(hostInterface string) error {
	if ns.network.config.RoutingDaemon {
		return ns.wrap(errors.New("a device cannot take the place of a node that runs a routing daemon"))
	}
	parent, err := netlink.LinkByName(hostInterface)
	switch {
	case err != nil:
		return ns.wrap(fmt.Errorf("host interface %q: %w; ip link lists the interfaces", hostInterface, err))
	case parent.Attrs().EncapType != "ether":
		return ns.wrap(fmt.Errorf("host interface %q is not Ethernet; name the one that the device is wired to", hostInterface))
	case parent.Attrs().Flags&net.FlagUp == 0:
		return ns.wrap(fmt.Errorf("host interface %q is down; run: sudo ip link set %s up", hostInterface, hostInterface))
	}
	index := ns.network.freeOnHost(ns.network.lastIndex.Add(1))
	err = ns.createFromHost(request{what: "attach to the host interface " + hostInterface, module: "macvlan", parts: []part{
		interfaceHeader(index),
		textAttr(unix.IFLA_IFNAME, "device"),
		// The same from run to run, so that the device's neighbour cache stays true.
		nl.NewRtAttr(unix.IFLA_ADDRESS, hardwareAddr(ns.node.Addr)),
		uint32Attr(unix.IFLA_LINK, uint32(parent.Attrs().Index)),
		kindAttr("macvlan", uint32Attr(nl.IFLA_MACVLAN_MODE, nl.MACVLAN_MODE_PRIVATE)),
	}})
	if err != nil {
		return err
	}

	requests := []request{setUpRequest(index, true)}
	for _, addr := range ns.node.addrs() {
		remove := addressRequest(loopbackIndex, addr, hostPrefix(addr))
		remove.what, remove.kind, remove.flags = "give up the address "+addr.String(), unix.RTM_DELADDR, 0
		gateway := hostPrefix(DeviceGateway)
		if addr.Is6() {
			gateway = netip.PrefixFrom(DeviceGateway6, 64)
		}
		requests = append(requests, remove, addressRequest(index, gateway.Addr(), gateway),
			routeRequest(hostPrefix(addr), unix.RTN_UNICAST, 0, uint32Attr(unix.RTA_OIF, uint32(index))))
	}
	ns.mu.Lock()
	defer ns.mu.Unlock()
	if err := ns.control.do(requests...); err != nil {
		return ns.wrap(err)
	}
	ns.hasDevice = true
	for _, addr := range ns.node.addrs() {
		ns.routes[keyOf(hostPrefix(addr))] = index
	}
	return nil
}
