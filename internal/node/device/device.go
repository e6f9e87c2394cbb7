//go:build linux

// Package device runs an agent on real hardware that takes a satellite's
// place, and opens the host's end of its cable.
package device

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/agent"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

const (
	hubPort = 7402
	// deadAfter is how long a cable may be dead before either end gives the other up.
	deadAfter      = 10 * time.Second
	redialInterval = 250 * time.Millisecond
)

var keepAlive = net.KeepAliveConfig{Enable: true, Idle: deadAfter / 2, Interval: time.Second, Count: 5}

func hubAddress() string { return netip.AddrPortFrom(linkshaper.DeviceGateway, hubPort).String() }

// bindToCable confines a socket to one interface, so that it needs no route.
func bindToCable(name string) func(string, string, syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) error {
		var failure error
		err := raw.Control(func(fd uintptr) {
			failure = errors.Join(unix.BindToDevice(int(fd), name),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(deadAfter.Milliseconds())))
		})
		return errors.Join(err, failure)
	}
}

// Listen opens the socket that a device's agent dials, in a namespace to which
// the device is attached. Nothing in the emulated network can reach it.
func Listen(ctx context.Context, router *linkshaper.Namespace) (listener net.Listener, err error) {
	config := net.ListenConfig{Control: bindToCable("device"), KeepAliveConfig: keepAlive}
	config.SetMultipathTCP(false)
	err = router.Do(func() error {
		listener, err = config.Listen(ctx, "tcp4", hubAddress())
		return err
	})
	return listener, err
}

// Cable is the device's interface to the host.
type Cable struct {
	link netlink.Link
	undo []func() error
}

// Find returns the cable behind an interface's name.
func Find(name string) (*Cable, error) {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("interface %q: %w; `ip link` lists the interfaces", name, err)
	}
	if link.Attrs().EncapType != "ether" {
		return nil, fmt.Errorf("interface %q is not Ethernet; name the one that is wired to the host", name)
	}
	return &Cable{link: link}, nil
}

// Run waits for a run on the cable, and acts as one of its satellites until the
// run or ctx ends. It leaves the interface as it found it.
func (c *Cable) Run(ctx context.Context, log io.Writer) (err error) {
	name := c.link.Attrs().Name
	defer func() {
		for _, undo := range slices.Backward(c.undo) {
			if failure := undo(); failure != nil {
				err = errors.Join(err, fmt.Errorf("restore %s: %w", name, failure))
			}
		}
	}()
	if err := c.bringUp(); errors.Is(err, unix.EPERM) {
		return fmt.Errorf("set up %s: %w; run it with sudo", name, err)
	} else if err != nil {
		return fmt.Errorf("set up %s: %w", name, err)
	}
	fmt.Fprintf(log, "waiting for a run on %s\n", name)
	hub, err := dial(ctx, name)
	if ctx.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	err = agent.Run(ctx, hub, agent.Options{Interface: name, Prepare: func(setup *wire.Setup) error {
		warnOfOverlap(c.link, log)
		if err := c.takeAddresses(setup); err != nil {
			return fmt.Errorf("give %s the address of %s: %w", name, setup.Self.Name, err)
		}
		fmt.Fprintf(log, "this device is %s, at %s\n", setup.Self.Name, setup.Self.Addr)
		return nil
	}})
	if err == nil && ctx.Err() == nil {
		fmt.Fprintln(log, "the run has ended, or the cable is dead")
	}
	return err
}

func dial(ctx context.Context, name string) (net.Conn, error) {
	dialer := net.Dialer{
		Timeout:         4 * redialInterval,
		LocalAddr:       &net.TCPAddr{IP: linkshaper.DeviceGateway.Next().AsSlice()},
		Control:         bindToCable(name),
		KeepAliveConfig: keepAlive,
	}
	for {
		conn, err := dialer.DialContext(ctx, "tcp4", hubAddress())
		if err == nil || errors.Is(err, unix.ENODEV) || errors.Is(err, unix.EADDRNOTAVAIL) {
			return conn, err
		}
		if !clock.Sleep(ctx, redialInterval) {
			return nil, ctx.Err()
		}
	}
}

// bringUp gives the interface the address from which the hub is reached.
func (c *Cable) bringUp() error {
	if c.link.Attrs().Flags&net.FlagUp == 0 {
		if err := netlink.LinkSetUp(c.link); err != nil {
			return err
		}
		c.undo = append(c.undo, func() error { return netlink.LinkSetDown(c.link) })
	}
	return c.addAddress(netip.PrefixFrom(linkshaper.DeviceGateway.Next(), 30))
}

// takeAddresses gives the interface the satellite's addresses, and routes the constellation over the cable.
func (c *Cable) takeAddresses(setup *wire.Setup) error {
	if err := c.addAddressAndRoute(setup.Self.Addr, topology.Network, linkshaper.DeviceGateway); err != nil || !setup.Addr6.IsValid() {
		return err
	}
	return c.addAddressAndRoute(setup.Addr6, topology.Network6, linkshaper.DeviceGateway6)
}

func (c *Cable) addAddressAndRoute(own netip.Addr, network netip.Prefix, gateway netip.Addr) error {
	if err := c.addAddress(netip.PrefixFrom(own, own.BitLen())); err != nil {
		return err
	}
	// A path may have more hops than the usual limit of 64.
	route := &netlink.Route{LinkIndex: c.link.Attrs().Index, Dst: ipNet(network), Gw: gateway.AsSlice(), Hoplimit: 255}
	if own.Is4() {
		route.Src = own.AsSlice()
	}
	// Append, so that a route that the device already has to the same network is not replaced.
	if err := netlink.RouteAppend(route); err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	c.undo = append(c.undo, func() error { return netlink.RouteDel(route) })
	return nil
}

// addAddress also takes over an address that a killed agent left behind.
func (c *Cable) addAddress(prefix netip.Prefix) error {
	address := &netlink.Addr{IPNet: ipNet(prefix), Flags: unix.IFA_F_NODAD}
	if err := netlink.AddrReplace(c.link, address); err != nil {
		return err
	}
	c.undo = append(c.undo, func() error { return netlink.AddrDel(c.link, address) })
	return nil
}

func ipNet(prefix netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: prefix.Addr().AsSlice(), Mask: net.CIDRMask(prefix.Bits(), prefix.Addr().BitLen())}
}

func warnOfOverlap(cable netlink.Link, log io.Writer) {
	addresses, _ := netlink.AddrList(nil, netlink.FAMILY_V4)
	for _, address := range addresses {
		if address.LinkIndex != cable.Attrs().Index && ipNet(topology.Network).Contains(address.IP) {
			fmt.Fprintf(log, "warning: %s has %s, inside the constellation's %s; during the run the device reaches only that subnet of your network\n",
				address.Label, address.IPNet, topology.Network)
		}
	}
}
