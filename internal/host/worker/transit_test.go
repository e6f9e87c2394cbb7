//go:build linux

package worker

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// The routes here are those of a daemon that takes the centre for a router.
func TestTheCentreForwardsOnlyWithTransitWhateverTheRoutesSay(t *testing.T) {
	for _, transit := range []bool{false, true} {
		t.Run(fmt.Sprint("transit=", transit), func(t *testing.T) {
			l := bringUp(t, parse(t, tiny, "ipv6=true", "routing=none", fmt.Sprint("links.ground.transit=", transit)))
			from, center, to := l.constellation.Center-2, l.constellation.Center, l.constellation.Center-1
			for _, hop := range [][3]topology.NodeID{{from, center, to}, {center, to, to}} {
				for _, addr := range []netip.Addr{l.constellation.Nodes[to].Addr, l.constellation.Nodes[to].Addr6} {
					must(t, l.network.SetRoutes([]linkshaper.Route{{
						In: l.fabric.namespaces[hop[0]], To: netip.PrefixFrom(addr, addr.BitLen()), Via: l.fabric.get(topology.Key(hop[0], hop[1])),
					}}))
				}
			}
			for _, addr := range []netip.Addr{l.constellation.Nodes[to].Addr, l.constellation.Nodes[to].Addr6} {
				if !arrives(t, l, center, to, addr, time.Minute) {
					t.Errorf("the centre's own datagram did not reach %s", addr)
				}
				timeout := map[bool]time.Duration{false: 300 * time.Millisecond, true: time.Minute}[transit]
				if got := arrives(t, l, from, to, addr, timeout); got != transit {
					t.Errorf("a datagram through the centre reached %s: %v", addr, got)
				}
			}
		})
	}
}

// arrives sends datagrams from a node to an address of another, until one is there or the time is up.
func arrives(t *testing.T, l *local, from, to topology.NodeID, addr netip.Addr, timeout time.Duration) bool {
	t.Helper()
	listener, caller := connectUDP(t, l, from, to, addr)
	for end := time.Now().Add(timeout); time.Now().Before(end); {
		_, _ = caller.Write([]byte("word")) // an earlier one may have been refused
		must(t, listener.SetReadDeadline(time.Now().Add(50*time.Millisecond)))
		if _, err := listener.Read(make([]byte, 4)); !errors.Is(err, os.ErrDeadlineExceeded) {
			must(t, err)
			return true
		}
	}
	return false
}

// connectUDP returns sockets that are closed when the test ends.
func connectUDP(t *testing.T, l *local, from, to topology.NodeID, addr netip.Addr) (listener, caller *net.UDPConn) {
	t.Helper()
	must(t, l.fabric.namespaces[to].Do(func() (err error) {
		listener, err = net.ListenUDP("udp", &net.UDPAddr{IP: addr.AsSlice()})
		return err
	}))
	t.Cleanup(func() { listener.Close() })
	must(t, l.fabric.namespaces[from].Do(func() (err error) {
		caller, err = net.DialUDP("udp", nil, listener.LocalAddr().(*net.UDPAddr))
		return err
	}))
	t.Cleanup(func() { caller.Close() })
	return listener, caller
}
