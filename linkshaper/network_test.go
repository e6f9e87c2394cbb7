//go:build linux

package linkshaper

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func TestAutoTakesTheMoreFaithfulBackend(t *testing.T) {
	got := newLab(t, Config{Backend: Auto}).Backend()
	complete := completeBackends(t)
	want := complete[0]
	if len(complete) > 1 && !hasRoomForBursts() {
		want = Netem
	}
	if got != want {
		t.Errorf("auto chose %s of %v, want %s", got, complete, want)
	}
	if !slices.Contains(complete, Netem) {
		_, err := Open(Config{Backend: Netem})
		wantError(t, err, "modprobe -a sch_netem")
	}
}

func TestVerifyNoticesWhatTheKernelLacks(t *testing.T) {
	peer := testNode(1, false).Addr.AsSlice()
	for want, spoil := range map[string]func(netlink.Link) error{
		"it was deleted":          netlink.LinkDel,
		"it was switched off":     netlink.LinkSetDown,
		"MTU was changed to 1400": func(link netlink.Link) error { return netlink.LinkSetMTU(link, 1400) },
		"rate limit is missing": func(link netlink.Link) error {
			return netlink.QdiscDel(&netlink.GenericQdisc{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_ROOT}})
		},
		"neighbour 10.0.0.2": func(link netlink.Link) error {
			return netlink.NeighDel(&netlink.Neigh{LinkIndex: link.Attrs().Index, IP: peer})
		},
		"route to 10.0.0.2/32": func(netlink.Link) error { return netlink.RouteDel(&netlink.Route{Dst: netlink.NewIPNet(peer)}) },
		"address 10.0.0.1": func(netlink.Link) error {
			lo := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: loopbackIndex, Name: "lo"}}
			return netlink.AddrDel(lo, &netlink.Addr{IPNet: netlink.NewIPNet(net.IP{10, 0, 0, 1})})
		},
	} {
		t.Run(want, func(t *testing.T) {
			l := newLab(t, Config{})
			a, _ := l.chain(1, both(Shape{RateBps: 1e9}))
			check(t, l.Verify(t.Context()))
			check(t, a.Do(func() error {
				link, err := netlink.LinkByName("node1")
				if err != nil {
					return err
				}
				return spoil(link)
			}))
			wantError(t, l.Verify(t.Context()), want)
		})
	}
}

func TestFailedChangeIsReportedAndOthersGoOn(t *testing.T) {
	l := newLab(t, Config{})
	first, _ := l.chain(2, both(Shape{RateBps: 1e9}))
	gone, kept := l.links[0], l.links[1]
	check(t, first.Do(func() error {
		return netlink.LinkDel(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "node1"}})
	}))
	slower := both(Shape{RateBps: 8e6})
	for range 2 { // a change that failed must not be remembered as done
		wantError(t, l.Apply([]Change{{gone, slower}, {kept, slower}}), "node0: interface node1: cannot set the rate")
	}
	wantError(t, l.SetRoutes([]Route{{In: first, To: netip.MustParsePrefix("10.9.0.0/16"), Via: gone}}), "node0: route to 10.9.0.0/16")
	check(t, l.RemoveLinks([]*Link{gone}))
	check(t, l.Verify(t.Context()))
	if got := kept.ports[0].stack[limiter].bucket.bytesPerSecond; got != 1e6 {
		t.Errorf("the other link sends %d bytes a second", got)
	}
}

func TestBadInputIsRefused(t *testing.T) {
	_, err := Open(Config{Backend: "fq"})
	wantError(t, err, "use auto, queue or netem")
	_, err = Open(Config{MTU: 100})
	wantError(t, err, "MTU of 100")

	l := newLab(t, Config{})
	a, b := l.chain(1, both(Shape{}))
	c := l.add()
	for want, spec := range map[string]LinkSpec{
		"two namespaces":   {A: a, B: a},
		"15 bytes":         {A: a, B: c, NameA: "sixteen-bytes-xx"},
		"file exists":      {A: a, B: c, NameA: "node1"},
		"rate of -1":       {A: a, B: c, State: both(Shape{RateBps: -1})},
		"delay of -1ns":    {A: a, B: c, State: both(Shape{Delay: -1})},
		"loss of NaN":      {A: a, B: c, State: both(Shape{Loss: math.NaN()})},
		"exactly one end":  {A: a, B: c, Tunnel: &Tunnel{}},
		"needs the remote": {A: a, Tunnel: &Tunnel{}},
	} {
		_, err := l.AddLinks([]LinkSpec{{A: b, B: c}, spec})
		wantError(t, err, want)
	}
	check(t, c.Do(func() error {
		interfaces, err := net.Interfaces()
		if slices.ContainsFunc(interfaces, func(i net.Interface) bool { return i.Index > firstIndex }) {
			t.Errorf("refused calls left links behind: %v", interfaces)
		}
		return err
	}))
	for want, route := range map[string]Route{
		"not a prefix": {In: a, To: netip.MustParsePrefix("10.0.0.1/8")},
		"IPv6 is off":  {In: a, To: netip.MustParsePrefix("fd00::/8")},
		"no end":       {In: c, To: netip.MustParsePrefix("10.0.0.0/8"), Via: l.links[0]},
	} {
		wantError(t, l.SetRoutes([]Route{route}), want)
	}
}

func TestRoutesAreReadBack(t *testing.T) {
	l := newLab(t, Config{})
	l.ipv6 = true
	a, b := l.add(), l.add()
	link := l.join(a, b, State{})
	var routes []Route
	var want []TableEntry
	for i := range 2000 { // several sends
		for _, text := range []string{fmt.Sprintf("10.%d.%d.0/24", 1+i/256, i%256), fmt.Sprintf("fd01:%x::/32", i)} {
			to := netip.MustParsePrefix(text)
			switch i % 3 {
			case 0:
				routes = append(routes, Route{In: a, To: to}, Route{In: a, To: to, Via: link})
				want = append(want, TableEntry{To: to, Interface: "node1"})
			case 1:
				routes = append(routes, Route{In: a, To: to, Via: link}, Route{In: b, To: to}, Route{In: a, To: to})
				want = append(want, TableEntry{To: to})
			case 2:
				routes = append(routes, Route{In: a, To: to, Via: link}, Route{In: a, To: to, Delete: true})
			}
		}
	}
	check(t, l.SetRoutes(append(routes, Route{In: a, To: netip.MustParsePrefix("10.99.0.0/16"), Delete: true})))
	got, err := a.Routes()
	check(t, err)
	slices.SortFunc(want, func(a, b TableEntry) int { return a.To.Compare(b.To) })
	if !slices.Equal(got, want) {
		t.Errorf("read %d routes, want %d; the first are %v", len(got), len(want), got[:min(len(got), 6)])
	}
	check(t, l.Verify(t.Context()))
}

func TestCountersFollowTheTraffic(t *testing.T) {
	l := newLab(t, Config{})
	a, b := l.chain(1, both(Shape{}))
	read := func(ns *Namespace) Counters {
		counters, err := ns.Counters()
		check(t, err)
		return counters[0]
	}
	f := newFlow(t, a, b)
	sent, received := read(a), read(b)
	for range 10 {
		f.send(1, 958)
	}
	if got := len(f.receive(10, patience)); got != 10 {
		t.Fatalf("%d of 10 packets arrived", got)
	}
	testenv.Eventually(t, "ten frames of 1,000 bytes on both counters", func() bool {
		return (read(a).TxBytes-sent.TxBytes)/1000 == 10 && (read(b).RxBytes-received.RxBytes)/1000 == 10
	})
	if sent.Link != l.links[0] || sent.Interface != "node1" || !sent.Up {
		t.Errorf("the counters describe %+v", sent)
	}
}

// An interface drops a frame that its peer cannot take, and any while the peer is off.
func TestShapeCountsInterfaceDropsBesideARoutingDaemon(t *testing.T) {
	l := newLab(t, Config{RoutingDaemon: true})
	a, b := l.add(), l.add()
	link := l.join(a, b, both(Shape{}))
	peer := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(link.ports[1].index)}}
	check(t, b.Do(func() error { return netlink.LinkSetMTU(peer, 1280) }))
	f := newFlow(t, a, b)
	dropThree := func() {
		for range 3 {
			f.send(1, 1400)
		}
		f.oneWay()
	}
	l.stats()
	dropThree()
	if drops := l.stats().UnaskedDrops; drops != 3 {
		t.Errorf("%d unasked drops on a link that stayed up, want 3", drops)
	}
	dropThree()
	l.set(State{}, link)
	l.set(both(Shape{}), link)
	if drops := l.stats().UnaskedDrops; drops != 3 {
		t.Errorf("%d unasked drops, want none more for a link that went down meanwhile", drops)
	}
}

func TestCongestionControlIsTheOneReported(t *testing.T) {
	for _, config := range []Config{
		{}, {CongestionControl: "reno"}, {CongestionControl: "cubic"}, {CongestionControl: "unheard-of"},
		{CongestionControl: "cubic", RoutingDaemon: true},
	} {
		l := newLab(t, config)
		a, b := l.chain(1, both(Shape{}))
		sender, receiver := connectTCP(t, a, b)
		for _, conn := range []*net.TCPConn{sender, receiver} {
			raw, _ := conn.SyscallConn()
			check(t, raw.Control(func(fd uintptr) {
				if got, _ := unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION); got != l.CongestionControl() {
					t.Errorf("asked for %q: a connection uses %q, but %q is reported", config.CongestionControl, got, l.CongestionControl())
				}
			}))
			conn.Close()
		}
		if config.CongestionControl == "reno" && l.CongestionControl() != "reno" {
			t.Errorf("got %s, though every kernel offers reno", l.CongestionControl())
		}
	}
}

func descriptors(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	check(t, err)
	return len(entries)
}

// Links are added, changed and removed from several goroutines, several times over.
func TestRepeatedConcurrentUseLeaksNothing(t *testing.T) {
	const spokes = 6
	round := func(t *testing.T) {
		l := newLab(t, Config{})
		hub := l.add()
		before := descriptors(t)
		var group sync.WaitGroup
		errs := make([]error, spokes)
		for i := range spokes {
			group.Go(func() { errs[i] = useSpoke(l, hub, i) })
		}
		group.Wait()
		check(t, errors.Join(errs...))
		if got := descriptors(t) - before; got > 2*spokes {
			t.Errorf("%d namespaces hold %d descriptors", spokes, got)
		}
		check(t, hub.Do(func() error {
			interfaces, err := net.Interfaces()
			if got := len(slices.DeleteFunc(interfaces, func(i net.Interface) bool { return i.Index < firstIndex })); got != spokes {
				t.Errorf("the hub has %d links, want %d", got, spokes)
			}
			return err
		}))
	}
	t.Run("first", round) // also starts Go's own poller
	before := descriptors(t)
	for range 3 {
		t.Run("again", round)
	}
	if after := descriptors(t); after > before {
		t.Errorf("descriptors grew from %d to %d", before, after)
	}
	own, _ := os.Readlink("/proc/self/ns/net")
	testenv.Eventually(t, "every thread to be back in the host's namespace", func() bool {
		threads, _ := os.ReadDir("/proc/self/task")
		return !slices.ContainsFunc(threads, func(thread os.DirEntry) bool {
			ns, err := os.Readlink("/proc/self/task/" + thread.Name() + "/ns/net")
			return err == nil && ns != own
		})
	})
}

func useSpoke(l *lab, hub *Namespace, i int) error {
	spoke, err := l.addScratch(testNode(i+1, false))
	if err != nil {
		return err
	}
	links, err := l.AddLinks([]LinkSpec{{A: hub, B: spoke}, {A: spoke, B: hub}})
	if err != nil {
		return err
	}
	_, statsErr := l.Stats()
	return errors.Join(statsErr,
		l.Apply([]Change{{links[0], both(Shape{RateBps: 1e6, Delay: time.Millisecond})}}),
		l.SetRoutes([]Route{{In: hub, To: hostPrefix(spoke.node.Addr), Via: links[1]}}),
		l.RemoveLinks(links[1:]),
		l.Verify(l.t.Context()))
}

func TestWorksInAUserNamespace(t *testing.T) {
	testenv.Root(t)
	tests := []string{"TestConformanceEveryFrameMeetsItsLink", "TestRepeatedConcurrentUseLeaksNothing", "TestCongestionControlIsTheOneReported", "TestIPv6"}
	command := exec.Command("/proc/self/exe", "-test.run", "^("+strings.Join(tests, "|")+")$", "-test.v", "-backend", *backendName)
	root := []syscall.SysProcIDMap{{ContainerID: 0, HostID: 0, Size: 1}}
	command.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWUSER, UidMappings: root, GidMappings: root}
	output, err := command.CombinedOutput()
	if command.Process == nil {
		testenv.Lacking(t, "needs user namespaces: %v", err)
	}
	if err != nil || strings.Count(string(output), "\n--- PASS") != len(tests) {
		t.Fatalf("%v\n%s", err, output)
	}
}
