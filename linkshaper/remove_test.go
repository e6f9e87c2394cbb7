//go:build linux

package linkshaper

import (
	"net"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func hasInterface(t *testing.T, ns *Namespace, name string) (found bool) {
	check(t, ns.Do(func() error {
		_, err := net.InterfaceByName(name)
		found = err == nil
		return nil
	}))
	return found
}

// The kernel empties a namespace's netfilter queue when an interface with a hook goes.
func TestRemovingALinkSparesThePacketsOfOthers(t *testing.T) {
	l := newLab(t, Config{})
	state := both(Shape{Delay: 300 * time.Millisecond})
	a, b := l.chain(1, state)
	c, d := l.add(), l.add()
	f := newFlow(t, a, b)
	link := l.join(b, c, state)
	for range 2 {
		l.route(b, c, link)
		side := newFlow(t, b, c)
		side.send(1, 958)
		if len(side.receive(1, patience)) != 1 {
			t.Fatal("the new link lost a packet")
		}
		counters, err := b.Counters()
		check(t, err)
		if got := counters[1].TxBytes; got != 1000 {
			t.Errorf("the new link has counted %d bytes, want 1000", got)
		}
		f.send(10, 100)
		time.Sleep(50 * time.Millisecond)
		check(t, l.RemoveLinks([]*Link{link}))
		check(t, l.Audit())
		link = l.join(b, c, state)
		if got := len(f.receive(10, 5*time.Second)); got != 10 {
			t.Fatalf("%d of 10 packets arrived", got)
		}
		check(t, l.Verify(t.Context()))
	}

	// The name is free at once, and the interface goes once the traffic has.
	check(t, l.RemoveLinks([]*Link{link}))
	links, err := l.AddLinks([]LinkSpec{{A: b, B: d, NameA: c.node.Name}})
	check(t, err)
	check(t, l.RemoveLinks(links))
	testenv.Eventually(t, "the interfaces to go", func() bool {
		check(t, l.RemoveLinks(nil))
		return !hasInterface(t, b, c.node.Name) && !hasInterface(t, c, b.node.Name)
	})
	check(t, l.Audit())
	l.checkNoUnaskedDrops()
}
