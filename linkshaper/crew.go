//go:build linux

package linkshaper

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// crew spreads a large round over the cores. The kernel forwards a packet within
// the call that gives its verdict, so the helpers only make system calls. The delay
// line's thread keeps every decision, and so the order of packets and of random draws.
//
// Moving a packet to another core costs about as much as forwarding it. So each
// thread takes a stretch of neighbouring namespaces, and also fetches their
// notices, which it has just caused.
//
// The delay line's thread works too, takes over what others have not begun, and
// waits only for the rest. So a helper that wakes late, or never, holds nothing up.
type crew struct {
	hands   []*hand // the first is the delay line's thread
	now     func() time.Duration
	running sync.WaitGroup
	stopped atomic.Bool

	// door holds doorOpen while helpers may join the round, plus the number that are in it.
	door  atomic.Int32
	round []*packetQueue
}

const doorOpen = 1 << 16

// hand is one thread of a crew.
type hand struct {
	bell     int // an eventfd
	reader   *batchReader
	from, to int // its stretch of the round
	sent     []*packetQueue
	err      error
}

// packetsWorthAHand is about as many as are forwarded while a helper wakes.
const packetsWorthAHand = 40

// crewSize is one, and only BenchmarkThreads raises it: frames that wait for a link's rate can
// overtake each other when they leave on different cores, and helpers make that several times as common.
var crewSize = 1

func startCrew(size, frameBytes int, now func() time.Duration) (*crew, error) {
	c := &crew{now: now, hands: []*hand{{reader: newBatchReader(frameBytes)}}}
	for len(c.hands) < size {
		bell, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
		if err != nil {
			c.stop()
			return nil, err
		}
		h := &hand{bell: bell, reader: newBatchReader(frameBytes)}
		c.hands = append(c.hands, h)
		c.running.Go(func() { onOwnThread(func() bool { return c.help(h) }) })
	}
	return c, nil
}

func (c *crew) stop() {
	c.stopped.Store(true)
	for _, h := range c.hands[1:] {
		h.wake()
	}
	c.running.Wait()
	for _, h := range c.hands[1:] {
		unix.Close(h.bell)
	}
}

func (h *hand) wake() {
	var one [8]byte
	native.PutUint64(one[:], 1)
	_ = writeNow(socket(h.bell), one[:]) // fails only when the counter is full
}

func (c *crew) help(h *hand) (restored bool) {
	restore := raisePriority()
	var count [8]byte
	for !c.stopped.Load() {
		_, _ = unix.Read(h.bell, count[:]) // an interruption only makes it look for work
		if c.enter() {
			c.work(h)
			c.door.Add(-1)
		}
	}
	return restore()
}

func (c *crew) enter() bool {
	for door := c.door.Load(); door >= doorOpen; door = c.door.Load() {
		if c.door.CompareAndSwap(door, door+1) {
			return true
		}
	}
	return false
}

// send sends the verdicts of some queues, which it may reorder, and returns
// when the packets are forwarded. It may leave notices in the queues' inboxes.
func (c *crew) send(queues []*packetQueue, packets int, together bool) (err error) {
	hands := min(len(c.hands), len(queues), packets/packetsWorthAHand)
	if !together || hands < 2 {
		for _, q := range queues {
			err = cmp.Or(err, c.forward(q))
		}
		return err
	}
	c.divide(queues, packets, hands)
	c.door.Store(doorOpen)
	for _, h := range c.hands[1:hands] {
		h.wake()
	}
	c.work(c.hands[0])
	c.door.Add(-doorOpen)
	for c.door.Load() > 0 {
		// Sleeping would take longer than the wait. Yielding lets a helper finish that shares this core.
		_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
	}
	for _, h := range c.hands {
		err = cmp.Or(err, h.err)
	}
	return err
}

// divide gives the first few hands stretches with equal numbers of packets.
func (c *crew) divide(queues []*packetQueue, packets, hands int) {
	slices.SortFunc(queues, func(a, b *packetQueue) int { return cmp.Compare(a.rank, b.rank) })
	c.round = queues
	next, given := 0, 0
	for i, h := range c.hands {
		h.from = next
		for ; next < len(queues) && (given+queues[next].packets/2)*hands < (i+1)*packets; next++ {
			given += queues[next].packets
			queues[next].claimed.Store(false)
		}
		h.to = next
	}
}

func (c *crew) work(h *hand) {
	take := func(q *packetQueue) {
		if !q.claimed.Load() && !q.claimed.Swap(true) {
			h.sent, h.err = append(h.sent, q), cmp.Or(h.err, c.forward(q))
		}
	}
	fetch := func() {
		for _, q := range h.sent {
			h.err = cmp.Or(h.err, q.fetch(h.reader))
		}
		h.sent = h.sent[:0]
	}
	for _, q := range c.round[h.from:h.to] {
		take(q)
	}
	fetch()
	// The others begin at the front of their stretches.
	for _, q := range slices.Backward(c.round) {
		take(q)
	}
	fetch()
}

func (c *crew) forward(q *packetQueue) error {
	q.sending = c.now()
	err := q.sendVerdicts()
	q.sent = c.now()
	return err
}

// fetch moves a batch of the queue's notices to its inbox.
func (q *packetQueue) fetch(reader *batchReader) error {
	count, err := reader.read(q.socket)
	if err != nil {
		return fmt.Errorf("read the netfilter queue: %w", err)
	}
	for i := range count {
		q.inbox = append(q.inbox, reader.datagram(i)...)
		for len(q.inbox) != align(len(q.inbox)) {
			q.inbox = append(q.inbox, 0)
		}
	}
	return nil
}
