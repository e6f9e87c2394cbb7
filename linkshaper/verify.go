//go:build linux

package linkshaper

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// Verify reads addresses, interfaces, shapes, neighbours and routes back from
// the kernel, and reports where they differ from what was set. Routes and
// interfaces that others have added are no error.
func (n *Network) Verify(ctx context.Context) error {
	namespaces := n.allNamespaces()
	errs := make([]error, len(namespaces))
	var group errgroup.Group
	group.SetLimit(min(runtime.NumCPU(), 4))
	for i, ns := range namespaces {
		group.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			errs[i] = ns.Do(ns.verify)
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if _, err := n.backend.stats(); err != nil {
		return err
	}
	return summarize(slices.DeleteFunc(errs, func(err error) bool { return err == nil }))
}

// kernelState is a namespace as the netlink library reads it, which shares no
// code with the requests that made it.
type kernelState struct {
	addrs  []netlink.Addr
	qdiscs []netlink.Qdisc
	routes []nextHop
}

func (ns *Namespace) readState() (kernelState, error) {
	var k kernelState
	var errs [3]error
	k.addrs, errs[0] = retryDump(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) })
	k.qdiscs, errs[1] = retryDump(func() ([]netlink.Qdisc, error) { return netlink.QdiscList(nil) })
	k.routes, errs[2] = ns.readRoutes()
	return k, explain("read the kernel's state", "", cmp.Or(errs[:]...))
}

// verify runs inside the namespace.
func (ns *Namespace) verify() error {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	k, err := ns.readState()
	if err != nil {
		return ns.wrap(err)
	}
	for _, addr := range ns.node.addrs() {
		if !ns.hasDevice && !slices.ContainsFunc(k.addrs, func(a netlink.Addr) bool { return a.IP.Equal(addr.AsSlice()) }) {
			return ns.wrap(fmt.Errorf("the address %v is missing", addr))
		}
	}
	for _, p := range ns.sortedPorts() {
		if err := cmp.Or(p.auditInterface(), k.checkShape(p), p.checkNeighbours()); err != nil {
			return p.wrap(err)
		}
	}
	found := make(map[nextHop]bool, len(k.routes))
	for _, hop := range k.routes {
		found[hop] = true
	}
	for key, index := range ns.routes {
		if !found[nextHop{key.prefix(), int(index)}] {
			return ns.wrap(fmt.Errorf("the route to %v is missing or leads elsewhere", key.prefix()))
		}
	}
	return nil
}

func (k kernelState) qdisc(p *port, handle uint32) netlink.Qdisc {
	for _, q := range k.qdiscs {
		if q.Attrs().LinkIndex == int(p.index) && q.Attrs().Handle == handle {
			return q
		}
	}
	return nil
}

func (k kernelState) checkShape(p *port) error {
	tbf, ok := k.qdisc(p, bucketHandle).(*netlink.Tbf)
	if !ok {
		return errors.New("its rate limit is missing")
	}
	if want := p.stack[limiter].bucket; tbf.Rate != want.bytesPerSecond || tbf.Limit != want.limitBytes {
		return fmt.Errorf("its rate is %d bit/s with a buffer of %d bytes, not %d with %d",
			8*tbf.Rate, tbf.Limit, 8*want.bytesPerSecond, want.limitBytes)
	}
	if p.stack[delayer].handle == 0 {
		return nil
	}
	netem, ok := k.qdisc(p, netemHandle).(*netlink.Netem)
	if !ok {
		return errors.New("its netem is missing")
	}
	want := p.stack[delayer].netem
	if netem.Latency != uint32(min(want.delay/kernelTick, math.MaxUint32)) || netem.Loss != want.loss || netem.Limit != want.limitPackets {
		return fmt.Errorf("its netem has delay %v, loss %d/2^32 and limit %d, not %v, %d and %d",
			time.Duration(netem.Latency)*kernelTick, netem.Loss, netem.Limit, want.delay, want.loss, want.limitPackets)
	}
	return nil
}

// checkNeighbours asks for each entry. The library can only list them, which walks those of all namespaces.
func (p *port) checkNeighbours() error {
	if !p.switchedOn {
		return nil
	}
	for _, gateway := range p.gateways() {
		right := false
		get := request{what: "find its neighbour " + gateway.String(), kind: unix.RTM_GETNEIGH, flags: unix.NLM_F_ACK, parts: []part{
			&netlink.Ndmsg{Family: uint8(family(gateway)), Index: uint32(p.index)}, nl.NewRtAttr(unix.NDA_DST, gateway.AsSlice()),
		}}
		err := p.ns.control.ask(get, func(body []byte) {
			entry, err := netlink.NeighDeserialize(body)
			right = err == nil && entry.State == unix.NUD_PERMANENT && bytes.Equal(entry.HardwareAddr, hardwareAddr(p.peer))
		})
		if err != nil {
			return err
		}
		if !right {
			return fmt.Errorf("its neighbour %v has been changed", gateway)
		}
	}
	return nil
}
