//go:build linux

package linkshaper

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// Network is a set of namespaces and the links between them.
type Network struct {
	config  Config // with defaults filled, and Backend never Auto
	tcp     congestionControl
	backend backend
	proc    procMount
	auditor auditor
	drops   dropCounter

	// Interface indexes are unique in the network. The kernel hashes routes by
	// them, and is slow to notice carrier changes if both ends share one.
	lastIndex atomic.Int32
	building  atomic.Bool // see Build

	mu           sync.Mutex
	namespaces   []*Namespace
	burstPending map[*port]struct{} // ports whose burst has yet to shrink; see Namespace.shrinkBursts

	// spareMu is taken before any other lock.
	spareMu sync.Mutex
	spare   []*Link // removed, but their interfaces are left; see RemoveLinks
}

// firstIndex is above the interfaces that the kernel or a container runtime has put there.
const firstIndex = 1000

// Open probes the kernel in scratch namespaces and returns an empty network.
// Its error names what the kernel lacks, so Open and Close serve as a check.
func Open(config Config) (*Network, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	tcp, err := probeCongestionControl(config)
	if err != nil {
		return nil, err
	}
	choice, err := probeBackend(config)
	if err != nil {
		return nil, err
	}
	return newNetwork(config, choice, tcp)
}

func newNetwork(config Config, choice candidate, tcp congestionControl) (n *Network, err error) {
	config.Backend = choice.backend
	n = &Network{config: config, tcp: tcp, burstPending: map[*port]struct{}{}}
	n.lastIndex.Store(firstIndex)
	if n.backend, err = startBackend(config, choice.egress); err != nil {
		return nil, err
	}
	return n, nil
}

// Build calls build, which is to add many namespaces and links, and makes that faster.
// In return, Audit misses what others do to the new namespaces' nftables before build
// returns. No call of AddNamespace may outlast build.
//
// The kernel offers each change of a table to the listeners of all namespaces, so
// building n of them while they listen takes time in n².
func (n *Network) Build(build func() error) error {
	n.building.Store(true)
	err := build()
	n.building.Store(false)
	for _, ns := range n.allNamespaces() {
		err = cmp.Or(err, ns.wrap(ns.watchTables(true)))
	}
	return err
}

// Warnings tells where this kernel makes links fall short of their model.
func (n *Network) Warnings() []string { return n.backend.warnings() }

// Backend returns the back end in use, which is never Auto.
func (n *Network) Backend() Backend { return n.config.Backend }

// CongestionControl returns the algorithm in effect, which is the host's if
// the kernel does not offer the one asked for.
func (n *Network) CongestionControl() string { return n.tcp.name }

// Close releases the namespaces. Each vanishes, links and all, once its
// processes have ended. No other call may be in progress.
func (n *Network) Close() error {
	err := n.backend.close()
	n.auditor.close()
	// Closing a packet socket waits some milliseconds for the kernel, so many close at once.
	var group errgroup.Group
	group.SetLimit(64)
	for _, ns := range n.allNamespaces() {
		group.Go(func() error {
			ns.close()
			return nil
		})
	}
	err = errors.Join(err, group.Wait())
	n.proc.close()
	return err
}

func (n *Network) allNamespaces() []*Namespace {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.namespaces)
}

// summarize joins the first few errors, since one cause often has thousands.
func summarize(errs []error) error {
	const shown = 5
	if len(errs) > shown {
		errs = append(errs[:shown:shown], fmt.Errorf("and %d more", len(errs)-shown))
	}
	return errors.Join(errs...)
}
