//go:build linux

package linkshaper

import (
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func rootOf(link netlink.Link) netlink.QdiscAttrs {
	return netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Parent: netlink.HANDLE_ROOT}
}

func TestAuditNoticesChangedInterfacesAndQdiscs(t *testing.T) {
	l := newLab(t, Config{})
	otherBucket := func(attrs netlink.QdiscAttrs) netlink.Qdisc {
		return &netlink.Tbf{QdiscAttrs: attrs, Rate: 1e6, Limit: 1e5, Buffer: 1e5}
	}
	cases := map[string]func(netlink.Link) error{
		"it was deleted":              netlink.LinkDel,
		"it was switched off":         netlink.LinkSetDown,
		"its MTU was changed to 1400": func(link netlink.Link) error { return netlink.LinkSetMTU(link, 1400) },
		"it was renamed to eth0": func(link netlink.Link) error {
			return errors.Join(netlink.LinkSetDown(link), netlink.LinkSetName(link, "eth0"), netlink.LinkSetUp(link))
		},
		"the tbf qdisc that sets its rate was deleted": func(link netlink.Link) error {
			return netlink.QdiscDel(&netlink.GenericQdisc{QdiscAttrs: rootOf(link)})
		},
		"the tbf qdisc that sets its rate was replaced by another tbf": func(link netlink.Link) error {
			attrs := rootOf(link)
			attrs.Handle = 0x9_0000
			return netlink.QdiscReplace(otherBucket(attrs))
		},
		"the tbf qdisc that sets its rate was changed": func(link netlink.Link) error {
			parent := l.links[len(l.links)-1].ports[0].stack[limiter].parent
			return netlink.QdiscChange(otherBucket(netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: bucketHandle, Parent: parent}))
		},
		"a qdisc of the kind tbf was added": func(link netlink.Link) error {
			return netlink.QdiscAdd(otherBucket(netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: 0x9_0000, Parent: bucketHandle | 1}))
		},
	}
	if l.Backend() == Netem {
		cases["the netem qdisc that sets its delay was changed"] = func(link netlink.Link) error {
			attrs := netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netemHandle, Parent: splitterHandle | 1}
			return netlink.QdiscChange(netlink.NewNetem(attrs, netlink.NetemQdiscAttrs{Latency: 5}))
		}
	}
	for want, spoil := range cases {
		a, b := l.chain(1, both(Shape{RateBps: 1e9, Delay: time.Millisecond}))
		check(t, l.Audit())
		check(t, a.Do(func() error {
			link, err := netlink.LinkByName(b.node.Name)
			if err != nil {
				return err
			}
			return spoil(link)
		}))
		wantError(t, l.Audit(), a.node.Name+": interface "+b.node.Name+": "+want)
		check(t, l.RemoveLinks(l.links))
	}
}

func TestAuditNoticesChangedTables(t *testing.T) {
	ours := func(family nftables.TableFamily) *nftables.Table {
		return &nftables.Table{Family: family, Name: tableName}
	}
	for name, spoil := range map[string]func(*nftables.Conn){
		"ruleset flushed": (*nftables.Conn).FlushRuleset,
		"table flushed":   func(conn *nftables.Conn) { conn.FlushTable(ours(nftables.TableFamilyNetdev)) },
		"rule added": func(conn *nftables.Conn) {
			conn.InsertRule(&nftables.Rule{Table: ours(nftables.TableFamilyIPv4), Chain: &nftables.Chain{Name: "receive"}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := newEgressLab(t, Config{})
			a, b := l.chain(1, both(Shape{}))
			change := func(ns *Namespace, f func(*nftables.Conn)) {
				check(t, ns.Do(func() error {
					var conn nftables.Conn
					f(&conn)
					return conn.Flush()
				}))
			}
			change(a, func(conn *nftables.Conn) {
				conn.AddTable(&nftables.Table{Family: nftables.TableFamilyIPv4, Name: "own"})
			})
			awaitPath(t, a, b) // by now the delay line has read of that table
			check(t, l.Audit())
			change(b, spoil)
			testenv.Eventually(t, "a complaint", func() bool { return l.Audit() != nil })
			wantError(t, l.Audit(), "node1: its nftables table linkshaper was removed or altered")
		})
	}
}

func TestAuditPassesOverOurOwnChanges(t *testing.T) {
	for _, daemon := range []bool{false, true} {
		l := newLab(t, Config{RoutingDaemon: daemon})
		a, b := l.add(), l.add()
		stop := make(chan struct{})
		var auditor sync.WaitGroup
		finish := sync.OnceFunc(func() { close(stop); auditor.Wait() })
		defer finish()
		auditor.Go(func() {
			for {
				if err := l.Audit(); err != nil {
					t.Error(err)
					return
				}
				select {
				case <-stop:
					return
				case <-time.After(time.Millisecond):
				}
			}
		})
		for range 3 {
			link := l.join(a, b, State{})
			for i, rate := range []int64{0, minRateBps, 1234567, 1e9, maxRateBps, 64e3, 40e9} {
				shape := Shape{RateBps: rate, Delay: time.Duration(i*i*i) * 7654321, Jitter: time.Duration(i) * 333e6, Loss: float64(i) / 6}
				l.set(State{Up: i%3 != 1, AB: shape}, link)
				check(t, l.Audit())
			}
			check(t, l.RemoveLinks([]*Link{link}))
		}
		finish()
	}
}

func TestAuditReadsWhatMayHaveChanged(t *testing.T) {
	setMTU := func(l *lab, mtu int) {
		p := l.links[0].ports[1]
		check(l.t, p.ns.Do(func() error {
			return netlink.LinkSetMTU(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(p.index)}}, mtu)
		}))
	}
	for name, hinder := range map[string]func(*lab){
		"notified":    func(*lab) {},
		"no notifier": func(l *lab) { l.auditor.close(); l.auditor.notifier = nil },
		"notification lost": func(l *lab) {
			check(l.t, unix.SetsockoptInt(int(l.auditor.notifier.listener), unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
			for range 3 {
				l.join(l.add(), l.nodes[0], State{})
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t, Config{})
			l.chain(1, both(Shape{}))
			check(t, l.Audit())
			hinder(l)
			setMTU(l, 1400)
			for range 3 {
				wantError(t, l.Audit(), "node1: interface node0: its MTU was changed to 1400")
			}
			setMTU(l, l.config.MTU)
			check(t, l.Audit())
		})
	}

	t.Run("unannounced", func(t *testing.T) {
		l := newLab(t, Config{})
		l.chain(1, both(Shape{}))
		check(t, l.Audit())
		l.set(both(Shape{RateBps: 1e6}), l.links...)
		l.links[0].ports[1].name = "other"
		calls := 1
		for calls <= turns && l.Audit() == nil {
			calls++
		}
		if calls == 1 || calls > turns {
			t.Errorf("noticed after %d calls; want our own change to cause no reading, and one within %d calls", calls, turns)
		}
	})
}
