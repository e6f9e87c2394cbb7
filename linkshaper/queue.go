//go:build linux

package linkshaper

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// queueBackend limits the rate with a TBF, and leaves loss and delay to the delay line.
type queueBackend struct {
	delays *delayLine
	egress bool // whether the kernel has netfilter's egress hook
	// The requests for a namespace's tables, without and with IPv6: encoded once for thousands of namespaces.
	tables, tables6 []request
}

func (b *queueBackend) stats() (stats Stats, err error) {
	stats.DelayedPackets, stats.LateMean, stats.LateP99 = b.delays.lateness.summary()
	stats.UnaskedDrops = b.delays.drops.Load()
	return stats, b.delays.err()
}

func (b *queueBackend) resetLateness() { b.delays.lateness.reset() }
func (b *queueBackend) close() error   { return b.delays.stop() }

func (b *queueBackend) warnings() []string {
	if b.egress {
		return nil
	}
	return []string{"this kernel lacks netfilter's egress hook, so frames that are not IP skip delay, loss and outages, " +
		"and a node's own first link holds its senders back instead of dropping; " +
		"use the netem back end, or Linux 5.19 or later with the modules " + egressModules}
}

// packetQueue is a namespace's netfilter queue. IP packets stay in the kernel,
// which tells us a number for each and waits for a verdict on it.
type packetQueue struct {
	*queueBackend
	ns         *Namespace
	socket     socket
	schedulers atomic.Pointer[map[int32]*scheduler] // by interface index; copied on write, under ns.mu

	// Written by the delay line's thread.
	lastDue  atomic.Int64 // of any packet, on the poller's clock
	tampered atomic.Bool  // someone else has changed our tables

	// Owned by the delay line's thread.
	lastNumber, lastSplitNumber uint32 // see packetID
	order                       runOrder
	nextFrame                   uint32 // the number that the next copied frame should have
	sender                      socket // a packet socket, opened for the first such frame

	// One round's work, which belongs to the thread of the crew that has claimed it.
	rank          uint32 // neighbours tend to have ranks that are close
	claimed       atomic.Bool
	packets       int
	verdicts      []byte
	leaving       []departure
	sending, sent time.Duration // when the verdicts' system call began and ended
	inbox         []byte        // notices that have been read, but not handled
}

func (b *queueBackend) attach(ns *Namespace) (shaper, error) {
	s, err := openSocket(unix.NETLINK_NETFILTER)
	if err != nil {
		return nil, err
	}
	q := &packetQueue{queueBackend: b, ns: ns, socket: s, sender: noSocket, rank: binary.BigEndian.Uint32(ns.node.Addr.AsSlice())}
	q.schedulers.Store(&map[int32]*scheduler{})
	if err = q.setUp(); err == nil {
		err = b.delays.watch(q)
	}
	if err != nil {
		q.close()
		return nil, err
	}
	return q, nil
}

func (q *packetQueue) setUp() error {
	if err := q.bind(); err != nil {
		return err
	}
	if q.egress {
		if err := q.socket.do(logRequest(q.ns.network.config.largestFrameBytes())); err != nil {
			return err
		}
	}
	tables := q.tables
	if q.ns.hasIPv6() {
		tables = q.tables6
	}
	if err := q.socket.commit(tables); err != nil {
		return err
	}
	err := unix.SetsockoptInt(int(q.socket), unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, unix.NFNLGRP_NFTABLES)
	return explain("listen for changes to nftables", "", err)
}

func (q *packetQueue) close() {
	q.socket.close()
	q.sender.close()
}

func (q *packetQueue) hook(ports []*port) error {
	if !q.egress {
		return nil
	}
	const portsInABatch = 64 // well within maxSendBytes
	for batch := range slices.Chunk(ports, portsInABatch) {
		var requests []request
		for _, p := range batch {
			requests = append(requests, portChainRequests(p)...)
		}
		// If someone has removed our table this fails. The namespace's other links are
		// affected too, and Audit reports it, so that is no error here.
		if err := q.ns.changeTables(requests); err != nil && !q.tampered.Load() {
			return q.ns.wrap(err)
		}
	}
	return nil
}

func (q *packetQueue) unhook(p *port) error {
	if !q.egress {
		return nil
	}
	if err := q.ns.changeTables([]request{deletePortChainRequest(p)}); !errors.Is(err, unix.ENOENT) {
		return p.wrap(err)
	}
	return nil
}

// canUnhook requires an idle namespace, because the kernel empties its queue whenever a hook is removed.
func (q *packetQueue) canUnhook() bool {
	const idle = time.Second
	return !q.egress || q.delays.poller.now()-time.Duration(q.lastDue.Load()) > idle
}

func (q *packetQueue) shape(p *port, s setting) stack {
	if isNew := p.scheduler.setting.Swap(&s) == nil; isNew {
		schedulers := maps.Clone(*q.schedulers.Load())
		maps.DeleteFunc(schedulers, func(_ int32, s *scheduler) bool { return s.setting.Load() == nil })
		schedulers[p.index] = &p.scheduler
		q.schedulers.Store(new(schedulers))
	}
	return stack{limiter: {handle: bucketHandle, parent: netlink.HANDLE_ROOT, bucket: q.ns.network.config.bucketFor(s.out)}}
}

func (q *packetQueue) audit() error {
	if q.tampered.Load() {
		return q.ns.wrap(fmt.Errorf("its nftables table %s was removed or altered, so its links may skip their delay and loss; "+
			"flush only your own tables, not the ruleset", tableName))
	}
	return nil
}

// mayHaveEgressHook rules out the kernels that have the hook, but garble a frame that is duplicated there.
func mayHaveEgressHook() bool {
	var name unix.Utsname
	var major, minor int
	err := unix.Uname(&name)
	_, scanErr := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	return cmp.Or(err, scanErr) != nil || major != 5 || minor < 16 || minor > 18
}
