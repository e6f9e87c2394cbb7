//go:build linux

package linkshaper

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// candidate is a back end, and for Queue whether it uses netfilter's egress hook.
type candidate struct {
	backend Backend
	egress  bool
}

// candidates lists the back ends, the most accurate first. Queue makes up for one hop's
// lateness on the next and reports the rest, but drops bursts if its socket buffer is small.
func candidates() []candidate {
	if hasRoomForBursts() {
		return []candidate{{Queue, true}, {Netem, false}, {Queue, false}}
	}
	return []candidate{{Netem, false}, {Queue, true}, {Queue, false}}
}

func hasRoomForBursts() bool {
	s, err := openSocket(unix.NETLINK_ROUTE)
	if err != nil {
		return false
	}
	defer s.close()
	if s.enlarge() != nil {
		return false
	}
	bytes, err := unix.GetsockoptInt(int(s), unix.SOL_SOCKET, unix.SO_RCVBUF)
	return err == nil && bytes >= queueBufferBytes // the kernel reports twice what it granted, so 4 MiB will do
}

// probeBackend returns the first candidate that can make a real link.
func probeBackend(config Config) (candidate, error) {
	var errs []error
	for _, c := range candidates() {
		if config.Backend != Auto && config.Backend != c.backend || c.egress && !mayHaveEgressHook() {
			continue
		}
		err := tryLink(config, c)
		if err == nil {
			return c, nil
		}
		if !c.egress {
			errs = append(errs, fmt.Errorf("delay back end %s: %w", c.backend, err))
		}
	}
	return candidate{}, errors.Join(errs...)
}

func tryLink(config Config, c candidate) error {
	n, err := newNetwork(config, c, congestionControl{})
	if err != nil {
		return err
	}
	defer n.Close()
	a, err := n.addScratch(Node{Name: "probe", Addr: netip.MustParseAddr("192.0.2.1")})
	if err != nil {
		return err
	}
	b, err := n.addScratch(Node{Name: "probe", Addr: netip.MustParseAddr("192.0.2.2")})
	if err != nil {
		return err
	}
	shape := Shape{RateBps: 1e9, Delay: time.Millisecond}
	_, err = n.AddLinks([]LinkSpec{{A: a, B: b, State: State{Up: true, AB: shape, BA: shape}}})
	return err
}

// addScratch adds a namespace with no process in it, so that it vanishes on Close.
func (n *Network) addScratch(node Node) (*Namespace, error) {
	fd, err := newNamespace()
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	return n.AddNamespace(fd, node)
}

// congestionControl is TCP's algorithm, and where it has to be set.
type congestionControl struct {
	name               string
	bySysctl, byRoutes bool
}

const congestionSysctl = "ipv4/tcp_congestion_control"

// probeCongestionControl finds how to put the wanted algorithm into effect. A
// namespace's default must be one that the host opens to unprivileged
// programs, while a route may name any, as with "ip route add ... congctl".
func probeCongestionControl(config Config) (tcp congestionControl, err error) {
	fd, err := newNamespace()
	if err != nil {
		return tcp, err
	}
	defer unix.Close(fd)
	var proc procMount
	defer proc.close()
	err = inNamespace(fd, func() error {
		if wanted := config.CongestionControl; wanted != "" {
			if proc.write(sysctl{name: congestionSysctl, value: wanted}) == nil {
				tcp = congestionControl{name: wanted, bySysctl: true}
				return nil
			}
			route := &netlink.Route{Dst: ipNet(netip.MustParsePrefix("192.0.2.0/24")), Type: unix.RTN_UNREACHABLE, Congctl: wanted}
			if !config.RoutingDaemon && netlink.RouteAdd(route) == nil {
				tcp = congestionControl{name: wanted, byRoutes: true}
				return nil
			}
		}
		inherited, err := os.ReadFile("/proc/" + sysctlDir + congestionSysctl)
		tcp.name = strings.TrimSpace(string(inherited))
		return err
	})
	return tcp, err
}
