//go:build linux

package linkshaper

import (
	"fmt"
	"math/bits"
	"time"

	"golang.org/x/sys/unix"
)

// This file is the delay line's intake: it reads the kernel's notices, and holds each packet until its time.

// receive reads the notices of the queues that are ready.
func (d *delayLine) receive(ready []int32, arrival time.Duration) error {
	const maxReads = 16 // a flood on one queue must not starve the others
	queues := *d.queues.Load()
	for _, position := range ready {
		if err := d.read(queues[position], maxReads, arrival); err != nil {
			return err
		}
	}
	return d.splitAll()
}

// read stops when the queue has no more notices, or after so many batches.
func (d *delayLine) read(q *packetQueue, batches int, arrival time.Duration) (err error) {
	for count := batchSize; batches > 0 && count == batchSize; batches-- {
		if count, err = d.reader.read(q.socket); err != nil {
			return fmt.Errorf("read the netfilter queue: %w", err)
		}
		for i := range count {
			d.handleAll(q, d.reader.datagram(i), arrival)
		}
	}
	d.closeRun()
	return nil
}

func (d *delayLine) handleAll(q *packetQueue, notices []byte, arrival time.Duration) {
	for m := range messages(notices) {
		d.handle(q, m, arrival)
	}
}

// hold takes a single packet. The caller ends with closeRun.
func (d *delayLine) hold(packet heldRun) {
	if !d.open.extend(packet) {
		d.closeRun()
		d.open = packet
	}
}

func (d *delayLine) closeRun() {
	if d.open.count == 0 {
		return
	}
	if !d.open.first.split {
		d.open.place = d.open.queue.order.add()
	}
	d.held.push(d.open)
	d.open = heldRun{}
}

func (q *packetQueue) scheduler(index int32) *scheduler { return (*q.schedulers.Load())[index] }

func (d *delayLine) handle(q *packetQueue, m message, arrival time.Duration) {
	switch m.kind {
	case unix.NLMSG_ERROR:
		// The packet was gone. The kernel empties the queue when an interface is
		// switched off, as asked, but also when someone removes a firewall chain.
		if index, packets := refusedVerdict(m); q.scheduler(index).isUp() {
			d.drops.Add(uint64(packets))
		}
	case nfqPacket:
		d.holdPacket(q, parseQueuedPacket(m.body), arrival)
	case logPacket:
		d.holdFrame(q, parseLoggedFrame(m.body), arrival)
	default:
		if isForeignChange(m) {
			q.tampered.Store(true)
		}
	}
}

func (d *delayLine) holdPacket(q *packetQueue, n queuedPacket, arrival time.Duration) {
	if missed := q.missedBefore(n.id); missed != 0 {
		d.drops.Add(uint64(missed))
	}
	if n.id.split {
		d.hold(d.splitting.nextFrame(q, n, d.random))
		return
	}
	fate := q.scheduler(n.index).admit(n, arrival, d.phase(q), d.random)
	if fate.due > time.Duration(q.lastDue.Load()) {
		q.lastDue.Store(int64(fate.due))
	}
	d.serial++
	packet := heldRun{due: fate.due, serial: d.serial, queue: q, first: n.id, count: 1, index: n.index, lost: fate.lost}
	if fate.firstLost == 0 {
		d.hold(packet)
		return
	}
	d.splitting.waiting = append(d.splitting.waiting, doomedPacket{packet, fate.firstLost, fate.loss})
	d.serial += serialsOfASplit
}

// phase goes by the parity of the rank's bits, which halves a path within a plane as well as one across planes.
func (d *delayLine) phase(q *packetQueue) time.Duration {
	if d.gearbox.gear == staggered && bits.OnesCount32(q.rank)%2 == 1 {
		return tick / 2
	}
	return 0
}

func (d *delayLine) holdFrame(q *packetQueue, logged loggedFrame, arrival time.Duration) {
	d.drops.Add(uint64(logged.sequence - q.nextFrame))
	q.nextFrame = logged.sequence + 1
	fate := q.scheduler(logged.index).admit(queuedPacket{outgoing: true}, arrival, d.phase(q), d.random)
	if fate.lost {
		return
	}
	var kept *frame
	if q.openSender() == nil {
		kept = d.frames.keep(logged)
	}
	if kept == nil {
		d.drops.Add(1)
		return
	}
	d.serial++
	d.held.push(heldRun{due: fate.due, serial: d.serial, queue: q, count: 1, index: logged.index, frame: kept})
}
