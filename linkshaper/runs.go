//go:build linux

package linkshaper

import (
	"container/heap"
	"time"
)

// heldRun is packets that arrived one after the other, and leave together. A
// dense stream thus costs the heap, and often the kernel, one entry for each tick.
type heldRun struct {
	due    time.Duration // zero for lost packets, which go at once
	serial uint64        // keeps the order among runs that are due together
	queue  *packetQueue
	frame  *frame   // a copy, which is a run by itself; nil for packets that wait in the kernel
	first  packetID // the others follow it without a gap
	count  uint32
	place  uint32 // in the queue's runOrder
	index  int32
	lost   bool
}

// longestRun keeps a round close to its limit.
const longestRun = 32

// extend adds a packet to the run, if it belongs there.
func (r *heldRun) extend(packet heldRun) bool {
	next := packetID{r.first.number + r.count, r.first.split}
	if packet.queue != r.queue || packet.first != next || packet.index != r.index ||
		packet.due != r.due || packet.lost != r.lost || r.count == longestRun {
		return false
	}
	r.count++
	return true
}

// runOrder knows which of a queue's runs has waited longest. One verdict can
// release a whole run, but it takes along everything that arrived earlier.
type runOrder struct {
	gone   []bool // a ring, whose length is a power of two
	oldest uint32
	next   uint32
}

func (o *runOrder) at(place uint32) *bool { return &o.gone[place&uint32(len(o.gone)-1)] }

func (o *runOrder) add() (place uint32) {
	if int(o.next-o.oldest) == len(o.gone) {
		// In a ring of twice the length, each place is in one of the two copies.
		o.gone = append(o.gone, o.gone...)
		if len(o.gone) == 0 {
			o.gone = make([]bool, 16)
		}
	}
	*o.at(o.next) = false
	o.next++
	return o.next - 1
}

func (o *runOrder) remove(place uint32) (wasOldest bool) {
	*o.at(place), wasOldest = true, place == o.oldest
	for o.oldest != o.next && *o.at(o.oldest) {
		o.oldest++
	}
	return wasOldest
}

// heldRuns is a heap, the next due first. Its push and pop go through
// heap.Fix, since heap.Push and heap.Pop allocate.
type heldRuns []heldRun

func (h *heldRuns) push(run heldRun) {
	*h = append(*h, run)
	heap.Fix(h, len(*h)-1)
}

func (h *heldRuns) pop() heldRun {
	first, last := (*h)[0], len(*h)-1
	h.Swap(0, last)
	*h = (*h)[:last]
	heap.Fix(h, 0)
	return first
}

func (h *heldRuns) Len() int      { return len(*h) }
func (h *heldRuns) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *heldRuns) Push(any)      { panic("use push") }
func (h *heldRuns) Pop() any      { panic("use pop") }

func (h *heldRuns) Less(i, j int) bool {
	a, b := &(*h)[i], &(*h)[j]
	return a.due < b.due || a.due == b.due && a.serial < b.serial
}
