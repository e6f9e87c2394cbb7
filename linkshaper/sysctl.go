//go:build linux

package linkshaper

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// Files below sysctlDir belong to the network namespace of the thread that opens them.
const sysctlDir = "sys/net/"

type sysctl struct {
	name, value string
	optional    bool
}

// routerSysctls lists the settings of a node. They must be written before its
// links are made, which copy conf/default.
func (n *Network) routerSysctls(ipv6 bool) []sysctl {
	// The kernel charges its own overhead to a TCP buffer, so allow twice the path's content.
	buffer := int64(min(max(2*float64(n.config.PeakRateBps)/8*n.config.PeakRTT.Seconds(), 6<<20), 1<<30))
	settings := []sysctl{
		{name: "ipv4/ip_forward", value: "1"},
		{name: "ipv4/ip_default_ttl", value: "255"},
		// Paths are asymmetric, and a route change can turn a packet back through its source.
		{name: "ipv4/conf/all/rp_filter", value: "0"},
		{name: "ipv4/conf/default/rp_filter", value: "0"},
		{name: "ipv4/conf/all/accept_local", value: "1"},
		{name: "ipv4/conf/all/send_redirects", value: "0"},
		{name: "ipv4/conf/default/send_redirects", value: "0"},
		// Nearly every packet is for another node, so looking for its socket first is wasted.
		{name: "ipv4/ip_early_demux", value: "0"},
		// Every probe of a traceroute gets its answer.
		{name: "ipv4/icmp_ratemask", value: "0"},
		// A receive buffer grows only as it is read. From the usual 128 KiB, a reader
		// that wakes a few milliseconds late would cost slow start a whole round trip.
		{name: "ipv4/tcp_rmem", value: fmt.Sprint("4096 4194304 ", buffer)},
		{name: "ipv4/tcp_wmem", value: fmt.Sprint("4096 16384 ", buffer)},
		// Left alone, TCP makes about a packet a millisecond at any speed, so a slow
		// flow costs the host as much as a fast one.
		{name: segmentsSysctl, value: fmt.Sprint(n.config.tcpFrames(0))},
		// What one connection learnt of a path says nothing of the next one's.
		{name: "ipv4/tcp_no_metrics_save", value: "1"},
	}
	if n.tcp.bySysctl {
		settings = append(settings, sysctl{name: congestionSysctl, value: n.tcp.name})
	}
	if !ipv6 {
		// IPv6 doubles the cost of making a link. The kernel may have none at all.
		return append(settings, sysctl{name: "ipv6/conf/default/disable_ipv6", value: "1", optional: true})
	}
	return append(settings, []sysctl{
		{name: "ipv6/conf/all/disable_ipv6", value: "0"},
		{name: "ipv6/conf/all/forwarding", value: "1"},
		{name: "ipv6/conf/default/hop_limit", value: "255"},
		{name: "ipv6/conf/default/accept_dad", value: "0"},
		{name: "ipv6/conf/default/addr_gen_mode", value: "1"}, // none: see linkLocal
		{name: "ipv6/icmp/ratelimit", value: "0"},
		{name: "ipv6/icmp/ratemask", value: "\n", optional: true}, // since Linux 5.2
	}...)
}

// StopForwarding makes the namespace drop every packet that is not for its own
// addresses, whatever its routes say. Call it before the namespace has links.
func (ns *Namespace) StopForwarding() error {
	settings := []sysctl{{name: "ipv4/ip_forward", value: "0"}}
	if ns.hasIPv6() {
		settings = append(settings, []sysctl{
			{name: "ipv6/conf/all/forwarding", value: "0"},
			// A node that is no router would otherwise ask for routes, and take them.
			{name: "ipv6/conf/default/accept_ra", value: "0"},
			{name: "ipv6/conf/default/accept_redirects", value: "0"},
		}...)
	}
	return ns.setSysctls(settings...)
}

func (ns *Namespace) setSysctls(settings ...sysctl) error {
	return ns.Do(func() error { return ns.wrap(ns.network.proc.write(settings...)) })
}

// procMount is the /proc through which sysctls are written.
//
// The kernel caches each namespace's sys/net/ipv4 under the same name, and
// compares them all on every miss, so that setting up n namespaces through one
// mount takes time in n². A private mount, attached nowhere and replaced now
// and then, drops its cache each time. Where none can be made, /proc is used.
type procMount struct {
	mu   sync.RWMutex
	dir  *os.File
	uses int
}

const usesOfAMount = 64

// write sets sysctls in the network namespace of the calling thread.
func (m *procMount) write(settings ...sysctl) error {
	if err := m.renew(); err != nil {
		return explain("open /proc", "", err)
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, setting := range settings {
		err := writeAt(int(m.dir.Fd()), sysctlDir+setting.name, setting.value)
		if err == nil || setting.optional && errors.Is(err, unix.ENOENT) {
			continue
		}
		if errors.Is(err, unix.EROFS) {
			err = fmt.Errorf("%w; mount /proc/sys read-write", err)
		}
		return explain("set /proc/"+sysctlDir+setting.name+" in the namespace", "", err)
	}
	return nil
}

func (m *procMount) renew() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.uses++; m.dir != nil && m.uses%usesOfAMount != 0 {
		return nil
	}
	dir, err := mountProc()
	if err != nil {
		if dir, err = os.Open("/proc"); err != nil {
			return err
		}
	}
	m.close()
	m.dir = dir
	return nil
}

func (m *procMount) close() {
	if m.dir != nil {
		m.dir.Close()
		m.dir = nil
	}
}

func mountProc() (*os.File, error) {
	context, err := unix.Fsopen("proc", unix.FSOPEN_CLOEXEC)
	if err != nil {
		return nil, err
	}
	defer unix.Close(context)
	if err := unix.FsconfigCreate(context); err != nil {
		return nil, err
	}
	fd, err := unix.Fsmount(context, unix.FSMOUNT_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "proc"), nil
}

func writeAt(dir int, name, value string) error {
	fd, err := unix.Openat(dir, name, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	_, err = unix.Write(fd, []byte(value))
	return err
}
