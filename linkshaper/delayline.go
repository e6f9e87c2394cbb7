//go:build linux

package linkshaper

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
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
	random     *rand.Rand
	reader     *batchReader
	frames     frameStore
	held       heldRuns
	open       heldRun // the latest, which may still grow; not yet in held
	serial     uint64
	lead       time.Duration  // how long the thread takes to wake, and so how early it asks to
	touched    []*packetQueue // those with verdicts to send in this round
	roundLimit int            // see roundLimit
	gearbox    gearbox
	crew       *crew
	splitting  splitting
}

const (
	maxLead  = 250 * time.Microsecond
	leadStep = 2 * time.Microsecond
)

func startDelayLine(seed uint64, frameBytes uint32) (*delayLine, error) {
	poller, err := openPoller()
	if err != nil {
		return nil, explain("start the delay thread", "", err)
	}
	d := &delayLine{poller: poller, done: make(chan struct{}), random: rand.New(rand.NewPCG(seed, 0))}
	d.roundLimit, d.gearbox = roundLimit(), newGearbox(crewSize)
	if d.crew, err = startCrew(crewSize, int(frameBytes), poller.now); err != nil {
		poller.close()
		return nil, explain("start the forwarding threads", "", err)
	}
	d.reader = d.crew.hands[0].reader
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
		d.crew.stop()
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
		ready, arrival, err := d.await()
		if err != nil {
			return err
		}
		if err := errors.Join(d.receive(ready, arrival), d.releaseAll()); err != nil {
			return err
		}
	}
	return nil
}

// await returns when a packet is due or has come, with the queues that have notices and their time.
func (d *delayLine) await() (ready []int32, arrival time.Duration, err error) {
	var alarm time.Duration
	if len(d.held) > 0 {
		alarm = d.held[0].due - d.lead
	}
	began := d.poller.now()
	d.gearbox.shift(began)
	if d.gearbox.gear == light || alarm == 0 || alarm-began > tick {
		ready, err = d.poller.wait(alarm)
		now := d.poller.now()
		if len(ready) == 0 && alarm != 0 && now >= alarm {
			d.updateLead(now - alarm)
		}
		return ready, now, err
	}
	if alarm > began {
		if err := d.poller.sleep(alarm); err != nil {
			return nil, 0, err
		}
		d.updateLead(max(d.poller.now()-alarm, 0))
	}
	ready, err = d.poller.poll()
	return ready, (began + d.poller.now()) / 2, err
}

// updateLead moves the lead by at most one step, so that it follows the median
// time to wake, which a rare long stall does not move.
func (d *delayLine) updateLead(wakeUp time.Duration) {
	d.lead += min(max(wakeUp-d.lead, -leadStep), leadStep)
	d.lead = min(d.lead, maxLead)
}
