//go:build linux

package linkshaper

import (
	"testing"

	"github.com/vishvananda/netlink"
)

func TestQuickStatsCatchUpWithInterfaceDrops(t *testing.T) {
	l := newLab(t, Config{})
	a, b := l.chain(1, both(Shape{}))
	peer := &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(l.links[0].ports[1].index)}}
	check(t, b.Do(func() error { return netlink.LinkSetMTU(peer, 1280) }))
	f := newFlow(t, a, b)
	dropOne := func() {
		f.send(1, 1400)
		f.oneWay()
	}
	wantAfter := func(calls int, want uint64) {
		t.Helper()
		var stats Stats
		for range calls {
			var err error
			stats, err = l.QuickStats()
			check(t, err)
		}
		if stats.UnaskedDrops != want {
			t.Errorf("%d unasked drops after %d calls, want %d", stats.UnaskedDrops, calls, want)
		}
	}
	if _, known := readBacklogDrops(); !known {
		t.Error("the host's count of drops cannot be read")
	}
	wantAfter(1, 0)

	dropOne()
	l.drops.backlogDrops++ // as if the host's count had moved
	wantAfter(1, 1)

	// The link goes down before its namespace has its turn.
	dropOne()
	l.set(State{}, l.links...)
	wantAfter(turns, 2)
}
