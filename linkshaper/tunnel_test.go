//go:build linux

package linkshaper

import (
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

// A packet that is too large for its interface leaves as single frames, which the receiver counts one by one.
func TestTCPPacketsStayWholeInANetworkWithTunnels(t *testing.T) {
	l := newLab(t, Config{MTU: 1450, Tunnels: true, CongestionControl: "reno"}) // BBR sizes its packets itself
	a, b := l.chain(1, both(Shape{RateBps: 1e9, Delay: 10 * time.Millisecond}))
	check(t, a.SizeTCPPackets(1e9))
	const bytes = 20 << 20
	timeTransfer(t, a, b, bytes)
	var arrived uint64
	check(t, b.Do(func() error {
		link, err := netlink.LinkByName(l.links[0].ports[1].name)
		if err == nil {
			arrived = link.Attrs().Statistics.RxPackets
		}
		return err
	}))
	if size := bytes / max(arrived, 1); size < 10_000 || size > 64<<10 {
		t.Errorf("%d packets arrived, of %d bytes on average", arrived, size)
	}
}
