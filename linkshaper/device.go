//go:build linux

package linkshaper

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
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
	device := &netlink.Macvlan{LinkAttrs: netlink.NewLinkAttrs(), Mode: netlink.MACVLAN_MODE_PRIVATE}
	device.Index, device.Name, device.ParentIndex = int(index), "device", parent.Attrs().Index
	// The same from run to run, so that the device's neighbour cache stays true.
	device.HardwareAddr = hardwareAddr(ns.node.Addr)
	if err := ns.createFromHost("attach to the host interface "+hostInterface, device); err != nil {
		return err
	}
	return ns.call("hand the node's addresses to the device", "", func() error { return ns.moveAddresses(device) })
}

// moveAddresses runs inside the namespace. It routes the node's own addresses to the device.
func (ns *Namespace) moveAddresses(device netlink.Link) error {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	if err := netlink.LinkSetUp(device); err != nil {
		return err
	}
	index := device.Attrs().Index
	for _, addr := range ns.node.addrs() {
		own, gateway := hostPrefix(addr), hostPrefix(DeviceGateway)
		if addr.Is6() {
			gateway = netip.PrefixFrom(DeviceGateway6, 64)
		}
		err := cmp.Or(
			netlink.AddrDel(nil, &netlink.Addr{LinkIndex: loopbackIndex, IPNet: ipNet(own)}),
			netlink.AddrReplace(device, &netlink.Addr{IPNet: ipNet(gateway), Flags: unix.IFA_F_NODAD}),
			netlink.RouteReplace(&netlink.Route{LinkIndex: index, Dst: ipNet(own), Protocol: unix.RTPROT_STATIC}))
		if err != nil {
			return err
		}
		ns.routes[keyOf(own)] = int32(index)
	}
	ns.hasDevice = true
	return nil
}
