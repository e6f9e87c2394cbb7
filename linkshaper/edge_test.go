//go:build linux

package linkshaper

import (
	"errors"
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// Tests of what meets the links from outside: programs, daemons, other hosts and devices.

// run runs an installed program in a namespace.
func run(t testing.TB, ns *Namespace, program string, args ...string) (output string, err error) {
	path := testenv.Program(t, program)
	err = ns.Do(func() error {
		text, err := exec.Command(path, args...).CombinedOutput()
		output = string(text)
		return err
	})
	return output, err
}

func flow6(t testing.TB, from, to *Namespace) *flow {
	return &flow{t: t, from: listenUDP(t, from, from.node.Addr6), to: listenUDP(t, to, to.node.Addr6)}
}

func TestIPv6(t *testing.T) {
	l := newLab(t, Config{})
	l.ipv6 = true
	first, last := l.chain(2, both(Shape{RateBps: 1e9, Delay: 10 * time.Millisecond}))
	flow6(t, first, last).await()
	checkDelay(t, 40*time.Millisecond, flow6(t, first, last).roundTrip)
	check(t, l.Verify(t.Context()))
}

func TestIPv6LinksBeginWithoutUnaskedDrops(t *testing.T) {
	l := newLab(t, Config{})
	l.ipv6 = true
	first, last := l.chain(20, both(Shape{}))
	flow6(t, first, last).await()
	time.Sleep(50 * time.Millisecond) // for the first multicast reports
	l.checkNoUnaskedDrops()
}

// ping takes the time of arrival from the kernel, which stamps it before any netfilter hook.
func TestPingAndTracerouteSeeEveryHop(t *testing.T) {
	l := newLab(t, Config{})
	l.ipv6 = true
	first, last := l.chain(3, both(Shape{RateBps: 1e9, Delay: 5 * time.Millisecond}))
	flow6(t, first, last).await()
	for family, addr := range last.node.addrs() {
		testenv.Measure(t, func() error {
			output, err := run(t, first, "ping", "-n", "-c3", "-i0.05", "-w60", addr.String())
			rtts := regexp.MustCompile(`min/avg/max/mdev = ([0-9.]+)/[0-9.]+/([0-9.]+)/`).FindStringSubmatch(output)
			if err != nil || rtts == nil {
				return fmt.Errorf("ping: %w\n%s", err, output)
			}
			shortest, _ := time.ParseDuration(rtts[1] + "ms")
			longest, _ := time.ParseDuration(rtts[2] + "ms")
			return judgeDelay(shortest, longest, 30*time.Millisecond)
		})

		// Ten probes a hop are more than the kernel would answer by default. Their
		// usual ports are among those that the kernel may have given to the flow above.
		output, err := run(t, first, "traceroute", "-n", "-p20000", "-q10", "-m3", "-w30,0,0", addr.String())
		check(t, err)
		var got, want []string
		for _, line := range regexp.MustCompile(`(?m)^ \d  (\S+)(  [0-9.]+ ms){10}$`).FindAllStringSubmatch(output, -1) {
			got = append(got, line[1])
		}
		for _, ns := range l.nodes[1:] {
			want = append(want, ns.node.addrs()[family].String())
		}
		if !slices.Equal(got, want) {
			t.Errorf("want the hops %v in\n%s", want, output)
		}
	}
}

func TestRoutingDaemonSeesAddressesAndCarrier(t *testing.T) {
	l := newLab(t, Config{RoutingDaemon: true})
	l.ipv6 = true
	a, b := l.add(), l.add()
	link := l.join(a, b, State{})
	for _, up := range []bool{false, true, false, true} {
		l.set(State{Up: up}, link)
		check(t, l.Verify(t.Context()))
		check(t, a.Do(func() error {
			veth, err := netlink.LinkByName("node1")
			if err == nil && (veth.Attrs().RawFlags&unix.IFF_LOWER_UP != 0) != up {
				t.Errorf("the link is up=%t, but its flags are %v", up, veth.Attrs().Flags)
			}
			return err
		}))
		routes, err := a.Routes()
		check(t, err)
		if toPeer := slices.Contains(routes, TableEntry{hostPrefix(b.node.Addr), "node1"}); toPeer != up {
			t.Errorf("the link is up=%t, but the routes are %v", up, routes)
		}
		if up {
			awaitPath(t, a, b)
		}
	}
}

// Two networks stand for two hosts, and a third for the wire between them.
func TestTunnelIsALinkLikeAnyOther(t *testing.T) {
	const underlayDelay = 5 * time.Millisecond
	hostA, hostB := newLab(t, Config{}).chain(1, both(Shape{Delay: underlayDelay}))
	var mtu int
	check(t, hostA.Do(func() (err error) {
		mtu, err = TunnelMTU(hostB.node.Addr)
		return err
	}))
	if mtu != 1450 {
		t.Fatalf("the tunnel's MTU is %d", mtu)
	}

	state := State{Up: true, AB: Shape{RateBps: 20e6, Delay: 40 * time.Millisecond}, BA: Shape{Delay: 20 * time.Millisecond}}
	half := func(host, other *Namespace, self, mtu int) (*lab, error) {
		l := newLab(t, Config{MTU: mtu, Tunnels: true})
		ns, err := l.addScratch(testNode(self, false))
		check(t, err)
		l.nodes = []*Namespace{ns}
		peer := testNode(21-self, false).Addr
		spec := LinkSpec{A: ns, State: state, Tunnel: &Tunnel{
			Local: host.node.Addr, Remote: other.node.Addr, Port: 4789, VNI: 7, Peer: peer, Delay: underlayDelay,
		}}
		if self == 11 {
			spec.A, spec.B = nil, ns
		}
		return l, host.Do(func() (err error) {
			if l.links, err = l.AddLinks([]LinkSpec{spec}); err != nil {
				return err
			}
			return errors.Join(l.SetRoutes([]Route{{In: ns, To: hostPrefix(peer), Via: l.links[0]}}), l.Verify(t.Context()))
		})
	}
	_, err := half(hostA, hostB, 10, 1500)
	wantError(t, err, "use 1450")
	left, err := half(hostA, hostB, 10, mtu)
	check(t, err)
	right, err := half(hostB, hostA, 11, mtu)
	check(t, err)
	a, b := left.nodes[0], right.nodes[0]
	awaitPath(t, a, b)

	f := newFlow(t, a, b)
	checkDelay(t, state.AB.Delay, f.oneWay)
	checkDelay(t, state.BA.Delay, f.reversed().oneWay)
	w := newWire(t, a, b)
	checkDelay(t, state.AB.Delay, func() time.Duration { return w.oneWay(frameKinds[1])[0] })

	// After traffic the interface stays behind, and with it the tunnel's number.
	old := right.links[0]
	check(t, errors.Join(right.RemoveLinks(right.links), hostB.Do(func() error {
		links, err := right.AddLinks([]LinkSpec{{B: b, State: state, Tunnel: old.tunnel}})
		if err != nil {
			return err
		}
		return right.SetRoutes([]Route{{In: b, To: hostPrefix(a.node.Addr), Via: links[0]}})
	})))
	s := startStream(t, a, b)
	defer s.close()
	testenv.Measure(t, func() error {
		_, err := s.goodputBps(700 * time.Millisecond)
		check(t, err)
		goodput, err := s.goodputBps(500 * time.Millisecond)
		check(t, err)
		// A reader that was held up finds data waiting, so a reading can be too high as well.
		if goodput < 10e6 || goodput > 25e6 {
			return testenv.Mistimed("goodput is %.0f bit/s on a link of 20 Mbit/s", goodput)
		}
		return nil
	})
}

func TestDeviceTakesTheNodesPlace(t *testing.T) {
	l := newLab(t, Config{})
	l.ipv6 = true
	first, last := l.chain(2, both(Shape{Delay: 10 * time.Millisecond}))
	middle := l.nodes[1]

	// The device has the middle node's addresses, and a plain wire to the host.
	outside := newLab(t, Config{})
	host, err := outside.addScratch(testNode(99, false))
	check(t, err)
	device, err := outside.addScratch(middle.node)
	check(t, err)
	must := func(ns *Namespace, args ...string) {
		if output, err := run(t, ns, "ip", args...); err != nil {
			t.Fatalf("ip %v: %v\n%s", args, err, output)
		}
	}
	check(t, device.withFD(func(fd int) error {
		return host.Do(func() error {
			wire := netlink.NewVeth(netlink.NewLinkAttrs())
			wire.Name, wire.PeerName, wire.PeerNamespace = "wire", "eth0", netlink.NsFd(fd)
			return netlink.LinkAdd(wire)
		})
	}))
	attach := func(name string) error { return host.Do(func() error { return middle.AttachDevice(name) }) }
	wantError(t, attach("absent"), "ip link lists")
	wantError(t, attach("lo"), "not Ethernet")
	wantError(t, attach("wire"), "ip link set wire up")
	must(host, "link", "set", "wire", "up")
	must(device, "link", "set", "eth0", "up")
	must(device, "addr", "add", "fe80::2/64", "dev", "eth0")
	must(device, "addr", "add", middle.node.Addr6.String(), "dev", "eth0")
	must(device, "route", "add", "10.0.0.0/8", "via", DeviceGateway.String(), "dev", "eth0", "onlink")
	must(device, "route", "add", "fd00::/8", "via", DeviceGateway6.String(), "dev", "eth0")
	check(t, attach("wire"))
	check(t, l.Verify(t.Context()))

	awaitPath(t, first, device)
	awaitPath(t, first, last)
	flow6(t, last, device).await()
	f := newFlow(t, device, last)
	checkDelay(t, 20*time.Millisecond, f.roundTrip)

	check(t, l.Close())
	check(t, host.Do(func() error {
		_, err := net.InterfaceByName("wire")
		return err
	}))
}
