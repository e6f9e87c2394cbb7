//go:build linux

package linkshaper

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Tunnel carries a link to another host over VXLAN, which neither encrypts nor
// authenticates. That host makes the other half, and is given the same states.
type Tunnel struct {
	Local, Remote netip.Addr    // the hosts; Local is optional
	Port          uint16        // UDP, the same on both hosts
	VNI           uint32        // unique to the link among all on that port, below 1<<24
	Peer          netip.Addr    // Node.Addr of the far end
	Delay         time.Duration // the underlay's one-way delay, taken off the link's
}

// TunnelMTU returns the largest Config.MTU that fits a tunnel to a host, as far
// as this host's route and interface tell. All hosts need the same MTU.
func TunnelMTU(remote netip.Addr) (int, error) {
	routes, err := netlink.RouteGet(remote.AsSlice())
	if err != nil || len(routes) == 0 {
		return 0, fmt.Errorf("no route to the host %v: %w", remote, cmp.Or[error](err, unix.ENETUNREACH))
	}
	underlay, err := netlink.LinkByIndex(routes[0].LinkIndex)
	if err != nil {
		return 0, fmt.Errorf("find the interface towards %v: %w", remote, err)
	}
	const udpHeader, vxlanHeader = 8, 8
	ipHeader := 20
	if !remote.Is4() {
		ipHeader = 40
	}
	return cmp.Or(routes[0].MTU, underlay.Attrs().MTU) - ipHeader - udpHeader - vxlanHeader - ethernetHeader, nil
}

// TunnelPacketFrames returns how many full frames fit the largest GSO packet that a
// tunnel carries whole. Config.Tunnels holds all of TCP's packets to that.
func (n *Network) TunnelPacketFrames() int { return int(n.config.framesIn(plainGSOBytes)) }

func (t *Tunnel) validate(mtu int) error {
	switch {
	case !t.Remote.IsValid() || t.Local.IsValid() && t.Local.Is4() != t.Remote.Is4():
		return fmt.Errorf("hosts %v and %v: a tunnel needs the remote address, and a local one of the same family or none", t.Local, t.Remote)
	case !t.Peer.Is4() || t.Port == 0 || t.VNI >= 1<<24 || t.Delay < 0:
		return errors.New("a tunnel needs the peer's IPv4 address, a port, a VNI below 2^24 and a delay that is not negative")
	}
	fits, err := TunnelMTU(t.Remote)
	if err == nil && fits < mtu {
		err = fmt.Errorf("an MTU of %d does not fit a tunnel to %v; use %d, or raise the underlay's", mtu, t.Remote, fits)
	}
	return err
}

// create makes the interface in the node's namespace, with which it ends. The
// tunnel's UDP socket stays in the host's.
func (t *Tunnel) create(p *port) error {
	n := p.ns.network
	p.index = n.freeOnHost(p.index)
	vxlan := &netlink.Vxlan{
		LinkAttrs: netlink.LinkAttrs{
			Index: int(p.index), Name: p.name, HardwareAddr: hardwareAddr(p.ns.node.Addr), MTU: n.config.MTU, Group: linkGroup,
			NumTxQueues: 1, NumRxQueues: 1, TxQLen: -1, // -1 keeps the kernel's default
			GSOMaxSegs: n.config.framesIn(plainGSOBytes),
		},
		VxlanId: int(t.VNI), Port: int(t.Port), SrcAddr: t.Local.AsSlice(), Group: t.Remote.AsSlice(),
		UDPCSum: true, // with a checksum, the receiver can merge frames into GSO packets again
	}
	return p.ns.createFromHost(fmt.Sprintf("make the tunnel %s to %v, VNI %d on UDP port %d", p.name, t.Remote, t.VNI, t.Port), vxlan)
}

// freeOnHost replaces an index that the host uses. Older kernels would refuse
// it in createFromHost, although the interface is for another namespace.
func (n *Network) freeOnHost(index int32) int32 {
	for ; ; index = n.lastIndex.Add(1) {
		if _, err := netlink.LinkByIndex(int(index)); err != nil {
			return index
		}
	}
}

// createFromHost makes an interface in the namespace that sends through the host's network.
func (ns *Namespace) createFromHost(what string, link netlink.Link) error {
	return ns.withFD(func(fd int) error {
		link.Attrs().Namespace = netlink.NsFd(fd)
		return ns.wrap(explain(what, link.Type(), netlink.LinkAdd(link)))
	})
}
