//go:build linux

package linkshaper

import (
	"container/heap"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// delayLine is the thread of the Queue back end. It is told of the packets that
// every namespace has queued, and releases each when it is due. It takes no
// lock and allocates nothing for a packet, so that the rest of the program cannot hold it up.
type delayLine struct {
	poller   *poller
	stopping atomic.Bool
	stopOnce sync.Once
	done     chan struct{}
	failure  atomic.Pointer[error]

	watchMu sync.Mutex
	queues  atomic.Pointer[[]*packetQueue] // only grows; the poller knows a queue by its position

	lateness histogram
	drops    atomic.Uint64

	// Owned by the thread.
	random  *rand.Rand
	reader  *batchReader
	frames  frameStore
	held    heldPackets
	serial  uint64
	lead    time.Duration  // how long the thread takes to wake, and so how early it asks to
	touched []*packetQueue // those with verdicts to send in this round
}

const (
	maxLead  = 250 * time.Microsecond
	leadStep = 2 * time.Microsecond
	// maxCatchUp bounds the lateness that one hop makes up for the hop before.
	maxCatchUp = time.Millisecond
	// maxRound bounds the packets released between two reads. Their notices
	// must fit the next hop's socket buffer, which a user namespace keeps small.
	maxRound = 64
)

func startDelayLine(seed uint64, frameBytes uint32) (*delayLine, error) {
	poller, err := openPoller()
	if err != nil {
		return nil, explain("start the delay thread", "", err)
	}
	d := &delayLine{poller: poller, done: make(chan struct{}), random: rand.New(rand.NewPCG(seed, 0)), reader: newBatchReader(int(frameBytes))}
	d.frames.frameBytes = int(frameBytes)
	d.queues.Store(new([]*packetQueue))
	go func() {
		defer close(d.done)
		onOwnThread(func() bool {
			restore := raisePriority()
			if err := d.run(); err != nil {
				d.failure.Store(new(fmt.Errorf("the delay thread has stopped: %w", err)))
			}
			return restore()
		})
	}()
	return d, nil
}

func (d *delayLine) watch(q *packetQueue) error {
	d.watchMu.Lock()
	defer d.watchMu.Unlock()
	queues := append(*d.queues.Load(), q)
	d.queues.Store(&queues)
	return explain("watch the netfilter queue", "", d.poller.add(int(q.socket), int32(len(queues)-1), 0))
}

func (d *delayLine) stop() error {
	d.stopOnce.Do(func() {
		d.stopping.Store(true)
		d.poller.interrupt()
		<-d.done
		d.poller.close()
	})
	return d.err()
}

func (d *delayLine) err() error {
	if failure := d.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

func (d *delayLine) run() error {
	for !d.stopping.Load() {
		var alarm time.Duration
		if len(d.held) > 0 {
			alarm = d.held[0].due - d.lead
		}
		ready, err := d.poller.wait(alarm)
		if err != nil {
			return err
		}
		now := d.poller.now()
		if len(ready) == 0 && alarm != 0 && now >= alarm {
			d.updateLead(now - alarm)
		}
		if err := errors.Join(d.receive(ready, now), d.releaseAll()); err != nil {
			return err
		}
	}
	return nil
}

// updateLead moves the lead by at most one step, so that it follows the median
// time to wake, which a rare long stall does not move.
func (d *delayLine) updateLead(wakeUp time.Duration) {
	d.lead += min(max(wakeUp-d.lead, -leadStep), leadStep)
	d.lead = min(d.lead, maxLead)
}

// releaseAll releases rounds of packets until none is due.
//
// The kernel forwards a released packet to the next hop's queue before the
// verdict's system call returns. A packet found there at once is therefore treated
// as having arrived when the round was due. So the next hop makes up for this one's
// lateness, which would otherwise add up along the path.
func (d *delayLine) releaseAll() error {
	for !d.stopping.Load() {
		now := d.poller.now()
		if len(d.held) == 0 || d.held[0].due > now+d.lead {
			break
		}
		due, err := d.releaseRound(now)
		if err != nil {
			return err
		}
		ready, err := d.poller.poll()
		if err != nil {
			return err
		}
		if err := d.receive(ready, max(due, d.poller.now()-maxCatchUp)); err != nil {
			return err
		}
	}
	return nil
}

// releaseRound returns when the last packet that it released was due.
func (d *delayLine) releaseRound(now time.Duration) (due time.Duration, err error) {
	due = now
	for i := 0; i < maxRound && len(d.held) > 0 && d.held[0].due <= now+d.lead; i++ {
		packet := d.held.pop()
		verdict := uint32(verdictDrop)
		if !packet.lost {
			verdict, due = verdictAccept, packet.due
			d.lateness.add(now - due)
		}
		if packet.frame != nil {
			d.releaseFrame(packet)
			continue
		}
		if len(packet.queue.verdicts) == 0 {
			d.touched = append(d.touched, packet.queue)
		}
		packet.queue.addVerdict(packet.id, packet.index, verdict)
	}
	for _, q := range d.touched {
		if err := writeNow(q.socket, q.verdicts); err != nil {
			return 0, fmt.Errorf("send verdicts: %w", err)
		}
		q.verdicts = q.verdicts[:0]
	}
	d.touched = d.touched[:0]
	return due, nil
}

// receive reads the notices of the queues that are ready.
func (d *delayLine) receive(ready []int32, arrival time.Duration) error {
	const maxReads = 16 // a flood on one queue must not starve the others
	queues := *d.queues.Load()
	for _, position := range ready {
		q := queues[position]
		for reads, count := 0, batchSize; reads < maxReads && count == batchSize; reads++ {
			var err error
			if count, err = d.reader.read(q.socket); err != nil {
				return fmt.Errorf("read the netfilter queue: %w", err)
			}
			for i := range count {
				for m := range messages(d.reader.datagram(i)) {
					d.handle(q, m, arrival)
				}
			}
		}
	}
	return nil
}

func (d *delayLine) handle(q *packetQueue, m message, arrival time.Duration) {
	schedulers := *q.schedulers.Load()
	switch m.kind {
	case unix.NLMSG_ERROR:
		// The packet was gone. The kernel empties the queue when an interface is
		// switched off, as asked, but also when someone removes a firewall chain.
		if schedulers[int32(m.sequence)].isUp() {
			d.drops.Add(1)
		}
	case nfqPacket:
		n := parseQueuedPacket(m.body)
		if missed := n.id - q.lastID - 1; missed != 0 {
			d.drops.Add(uint64(missed))
		}
		q.lastID = n.id
		due, lost := schedulers[n.index].admit(n.outgoing, arrival, d.random)
		if due > time.Duration(q.lastDue.Load()) {
			q.lastDue.Store(int64(due))
		}
		d.serial++
		d.held.push(heldPacket{due: due, serial: d.serial, queue: q, id: n.id, index: n.index, lost: lost})
	case logPacket:
		d.holdFrame(q, parseLoggedFrame(m.body), arrival)
	default:
		if isForeignChange(m) {
			q.tampered.Store(true)
		}
	}
}

func (d *delayLine) holdFrame(q *packetQueue, logged loggedFrame, arrival time.Duration) {
	d.drops.Add(uint64(logged.sequence - q.nextFrame))
	q.nextFrame = logged.sequence + 1
	due, lost := (*q.schedulers.Load())[logged.index].admit(true, arrival, d.random)
	if lost {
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
	d.held.push(heldPacket{due: due, serial: d.serial, queue: q, index: logged.index, frame: kept})
}

func (d *delayLine) releaseFrame(packet heldPacket) {
	q := packet.queue
	if !q.send(packet.index, packet.frame) && (*q.schedulers.Load())[packet.index].isUp() {
		d.drops.Add(1)
	}
	d.frames.recycle(packet.frame)
}

type heldPacket struct {
	due    time.Duration // zero for a lost packet, which goes at once
	serial uint64        // keeps the order among those due together
	queue  *packetQueue
	frame  *frame // nil for a packet that waits in the kernel
	id     uint32
	index  int32
	lost   bool
}

// heldPackets is a heap, the next due first. Its push and pop go through
// heap.Fix, since heap.Push and heap.Pop allocate.
type heldPackets []heldPacket

func (h *heldPackets) push(packet heldPacket) {
	*h = append(*h, packet)
	heap.Fix(h, len(*h)-1)
}

func (h *heldPackets) pop() heldPacket {
	first, last := (*h)[0], len(*h)-1
	h.Swap(0, last)
	*h = (*h)[:last]
	heap.Fix(h, 0)
	return first
}

func (h *heldPackets) Len() int      { return len(*h) }
func (h *heldPackets) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *heldPackets) Push(any)      { panic("use push") }
func (h *heldPackets) Pop() any      { panic("use pop") }

func (h *heldPackets) Less(i, j int) bool {
	a, b := &(*h)[i], &(*h)[j]
	return a.due < b.due || a.due == b.due && a.serial < b.serial
}
