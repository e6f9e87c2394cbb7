//go:build linux

package linkshaper

import "time"

// This file is the delay line's outlet: it lets the packets go that are due.

const (
	// maxCatchUp bounds the lateness that one hop makes up for the hop before.
	maxCatchUp = time.Millisecond
	// roundSpan bounds how far apart the packets of a round are due, since they count as one on their next hop.
	roundSpan = 50 * time.Microsecond
)

// roundLimit bounds the packets released between two reads. Their notices must
// fit the next hop's socket buffer, which a user namespace may keep small.
func roundLimit() int {
	if hasRoomForBursts() {
		return 512
	}
	return 64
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
		d.gearbox.shift(now)
		due, err := d.releaseRound(now)
		if err != nil {
			return err
		}
		arrival := max(due, d.poller.now()-maxCatchUp)
		d.finishRound(arrival)
		ready, err := d.poller.poll()
		if err != nil {
			return err
		}
		if err := d.receive(ready, arrival); err != nil {
			return err
		}
	}
	return nil
}

// releaseRound returns when the last packet that it released was due.
func (d *delayLine) releaseRound(now time.Duration) (due time.Duration, err error) {
	due, packets, frames := now, 0, 0
	until, behind := now+d.lead, false
	for packets+frames < d.roundLimit && len(d.held) > 0 && d.held[0].due <= until {
		run := d.held.pop()
		q := run.queue
		if !run.lost {
			due, behind = run.due, behind || now-run.due > maxCatchUp
			until = min(until, max(due, now-maxCatchUp)+roundSpan)
		}
		if run.frame != nil {
			d.releaseFrame(run)
			frames++
			continue
		}
		if q.packets == 0 {
			d.touched = append(d.touched, q)
		}
		q.addVerdicts(run)
		q.packets, packets = q.packets+int(run.count), packets+int(run.count)
		if !run.lost {
			q.leaving = append(q.leaving, departure{run.due, int(run.count)})
		}
	}
	return due, d.crew.send(d.touched, packets, behind || d.gearbox.gear == shared)
}

// departure is the packets of a run that are let through.
type departure struct {
	due     time.Duration
	packets int
}

// finishRound counts the lateness, and takes in the notices that the crew has fetched.
func (d *delayLine) finishRound(arrival time.Duration) {
	for _, q := range d.touched {
		d.gearbox.add(q.sent-q.sending, q.packets)
		// A queue's packets leave one after the other during their system call.
		left, each := q.sending, (q.sent-q.sending)/time.Duration(q.packets)
		for _, run := range q.leaving {
			d.lateness.add(left+each*time.Duration(run.packets-1)/2-run.due, run.packets)
			left += each * time.Duration(run.packets)
		}
		d.handleAll(q, q.inbox, arrival)
		q.packets, q.leaving, q.inbox = 0, q.leaving[:0], q.inbox[:0]
	}
	d.closeRun()
	d.touched = d.touched[:0]
}

func (d *delayLine) releaseFrame(packet heldRun) {
	q := packet.queue
	d.lateness.add(d.poller.now()-packet.due, 1)
	if !q.send(packet.index, packet.frame) && q.scheduler(packet.index).isUp() {
		d.drops.Add(1)
	}
	d.frames.recycle(packet.frame)
}
