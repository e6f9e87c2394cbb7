//go:build linux

package linkshaper

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// Audit reports the links that someone else has interfered with, such as a
// program in a node that runs tc, ip link or nft. A change to the Queue back end's
// nftables tables is reported from then on; any other for as long as it lasts.
//
// The first call reads every namespace. Later ones read little more than those
// in which the kernel has announced a change, so call it every few seconds.
func (n *Network) Audit() error {
	a := &n.auditor
	a.mu.Lock()
	defer a.mu.Unlock()
	namespaces := n.allNamespaces()
	a.suspect(namespaces)
	var errs []error
	for i, ns := range namespaces {
		if a.suspects[i] {
			found := ns.audit()
			errs, a.suspects[i] = append(errs, found...), len(found) > 0
		}
		if err := ns.shaper.audit(); err != nil {
			errs = append(errs, err)
		}
	}
	return summarize(errs)
}

// turns is the number of calls over which Audit and QuickStats read every namespace, even with no sign of a change.
const turns = 64

// auditor knows which namespaces Audit has to read. Their indexes in the network are their IDs in the notifier.
type auditor struct {
	mu       sync.Mutex
	notifier *notifier // nil until a call has opened it
	suspects []bool
	turn     int
}

// suspect marks the namespaces that may have changed. Those that the notifier
// cannot hear, as without CAP_NET_BROADCAST, are always among them.
func (a *auditor) suspect(namespaces []*Namespace) {
	if a.notifier == nil && a.turn == 0 {
		a.notifier, _ = openNotifier()
	}
	a.turn = (a.turn + 1) % turns
	a.suspects = append(a.suspects, make([]bool, len(namespaces)-len(a.suspects))...)
	heard := 0
	if n := a.notifier; n != nil {
		if n.drain(func(id int) { a.suspects[id] = true }) {
			heard = len(n.senders)
		}
		for _, ns := range namespaces[len(n.senders):] {
			if n.add(ns) != nil {
				break
			}
		}
	}
	for i := range a.suspects {
		a.suspects[i] = a.suspects[i] || i >= heard || i%turns == a.turn
	}
}

func (a *auditor) close() {
	if a.notifier != nil {
		a.notifier.close()
	}
}

// audit reads the interfaces and qdiscs back.
func (ns *Namespace) audit() (errs []error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	ports := ns.sortedPorts()
	findings := make([]qdiscFindings, len(ports))
	err := ns.readQdiscs(func(found foundQdisc) {
		i, ours := slices.BinarySearchFunc(ports, found.index, func(p *port, index int32) int { return cmp.Compare(p.index, index) })
		if ours && !ports[i].isCounter(found) {
			findings[i].note(&ports[i].stack, found)
		}
	})
	if err != nil {
		return []error{ns.wrap(err)}
	}
	for i, p := range ports {
		if err := cmp.Or(p.auditInterface(), findings[i].err(&p.stack)); err != nil {
			errs = append(errs, p.wrap(err))
		}
	}
	return errs
}

// auditInterface needs ns.mu. These ioctls cost a fraction of listing the interfaces
// with the netlink library, and do not take the kernel's lock on network configuration.
func (p *port) auditInterface() error {
	var query unix.Ifreq
	ask := func(what uint) error { return unix.IoctlIfreq(int(p.ns.control), what, &query) }
	query.SetUint32(uint32(p.index))
	err := ask(unix.SIOCGIFNAME)
	if err == nil && query.Name() != p.name {
		return fmt.Errorf("it was renamed to %s", query.Name())
	}
	err = cmp.Or(err, ask(unix.SIOCGIFFLAGS))
	on := query.Uint16()&unix.IFF_UP != 0
	err = cmp.Or(err, ask(unix.SIOCGIFMTU))
	switch mtu := int(query.Uint32()); {
	case errors.Is(err, unix.ENODEV):
		return errors.New("it was deleted")
	case err != nil:
		return explain("read it", "", err)
	case p.switchedOn && !on:
		return errors.New("it was switched off")
	case !p.switchedOn && on:
		return errors.New("it was switched on while its link is down")
	case mtu != p.ns.network.config.MTU:
		return fmt.Errorf("its MTU was changed to %d", mtu)
	}
	return nil
}

// qdiscFindings compares the qdiscs of one interface with its stack.
type qdiscFindings struct {
	seen    [len(stack{})]bool
	changed error
	added   string // the kind of a qdisc that is not ours
}

func (f *qdiscFindings) note(want *stack, found foundQdisc) {
	for level, q := range want {
		if q.handle != 0 && q.handle == found.handle && q.parent == found.parent && q.kind() == string(found.kind) {
			if f.seen[level] = true; !q.matches(found.options) {
				f.changed = fmt.Errorf("the %s qdisc that sets its %s was changed", q.kind(), q.job())
			}
			return
		}
	}
	// Those without a handle are the kernel's defaults.
	if found.handle != 0 {
		f.added = string(found.kind)
	}
}

func (f *qdiscFindings) err(want *stack) error {
	for level, q := range slices.Backward(want[:]) {
		switch {
		case q.handle == 0 || f.seen[level]:
		case f.added != "":
			return fmt.Errorf("the %s qdisc that sets its %s was replaced by another %s", q.kind(), q.job(), f.added)
		default:
			return fmt.Errorf("the %s qdisc that sets its %s was deleted", q.kind(), q.job())
		}
	}
	if f.added != "" {
		return fmt.Errorf("a qdisc of the kind %s was added to it", f.added)
	}
	return f.changed
}
