//go:build linux

package linkshaper

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

var errPending = errors.New("linkshaper: not implemented")

// Network is a set of namespaces and the links between them.
type Network struct{}

// Open probes the kernel in a scratch namespace and returns an empty network.
// Its error names what the kernel lacks, so Open and Close serve as a check.
func Open(config Config) (*Network, error) { return nil, errPending }

// Backend returns the back end in use, which is never Auto.
func (n *Network) Backend() Backend { return Queue }

// CongestionControl returns the algorithm in effect, which may not be the one asked for.
func (n *Network) CongestionControl() string { return "" }

// Close releases the namespaces. Each vanishes, links and all, once its processes have ended.
func (n *Network) Close() error { return nil }

// Node names a namespace and gives its addresses.
type Node struct {
	Name  string     // for error messages
	Addr  netip.Addr // IPv4
	Addr6 netip.Addr // optional; without it IPv6 is off in the namespace
}

// Namespace is one node's network stack. It holds two file descriptors.
type Namespace struct{}

// AddNamespace makes a router of the network namespace that fd refers to. The caller may close fd afterwards.
func (n *Network) AddNamespace(fd int, node Node) (*Namespace, error) { return nil, errPending }

// Do runs f on a thread inside the namespace.
func (ns *Namespace) Do(f func() error) error { return errPending }

// DeviceGateway and DeviceGateway6 are the next hops of an attached device.
var (
	DeviceGateway  = netip.MustParseAddr("169.254.77.1")
	DeviceGateway6 = netip.MustParseAddr("fe80::1")
)

// AttachDevice hands the node's addresses to a device behind a host interface. The interface stays with the host.
func (ns *Namespace) AttachDevice(hostInterface string) error { return errPending }

// LinkSpec describes a link to make.
type LinkSpec struct {
	A, B         *Namespace // with a Tunnel, the end on the other host is nil
	NameA, NameB string     // the interface in A and in B: at most 15 bytes, unique in its namespace
	Tunnel       *Tunnel
	State        State
}

// Tunnel carries a link to another host over VXLAN. That host makes the other half.
type Tunnel struct {
	Local, Remote netip.Addr    // the hosts; Local is optional
	Port          uint16        // UDP, the same on both hosts
	VNI           uint32        // unique to the link among all on that port, below 1<<24
	Peer          netip.Addr    // Node.Addr of the far end
	Delay         time.Duration // the underlay's one-way delay, taken off the link's
}

// TunnelMTU returns the largest Config.MTU that fits a tunnel to a host.
func TunnelMTU(remote netip.Addr) (int, error) { return 0, errPending }

// Link is a link between two namespaces, or this host's half of one.
type Link struct{}

// AddLinks makes links, and returns them in the order of specs.
func (n *Network) AddLinks(specs []LinkSpec) ([]*Link, error) { return nil, errPending }

// RemoveLinks deletes links, and the routes through them. It is slow: keep it out of a timed loop.
func (n *Network) RemoveLinks(links []*Link) error { return errPending }

// Change gives a link a new state.
type Change struct {
	Link  *Link
	State State
}

// Apply changes links. Only differences reach the kernel. It goes on after an error, and returns them all.
func (n *Network) Apply(changes []Change) error { return errPending }

// Route is one entry of a namespace's routing table.
type Route struct {
	In     *Namespace
	To     netip.Prefix // IPv4 or IPv6
	Via    *Link        // nil makes To unreachable
	Delete bool
}

// SetRoutes adds, replaces and deletes routes. Order is kept within a namespace only, so call it once for each wave.
func (n *Network) SetRoutes(routes []Route) error { return errPending }

// TableEntry is a route as the kernel reports it.
type TableEntry struct {
	To        netip.Prefix
	Interface string // empty if unreachable
}

// Routes reads the main routing table, a daemon's routes included.
func (ns *Namespace) Routes() ([]TableEntry, error) { return nil, errPending }

// Counters are the totals of one end of a link.
type Counters struct {
	Link             *Link
	Interface        string
	Up               bool
	TxBytes, RxBytes uint64
}

// Counters reads the totals of each link of the namespace. It is cheap enough for all namespaces every second.
func (ns *Namespace) Counters() ([]Counters, error) { return nil, errPending }

// Verify reads addresses, links, shapes, neighbours and routes back from the kernel.
func (n *Network) Verify(ctx context.Context) error { return errPending }

// Stats are running totals, in wall time.
type Stats struct {
	DelayedPackets    uint64
	UnaskedDrops      uint64
	LateMean, LateP99 time.Duration
}

// Stats reads every namespace; call it every few seconds, outside a timed loop.
func (n *Network) Stats() (Stats, error) { return Stats{}, errPending }
