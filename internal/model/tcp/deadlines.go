package tcp

import (
	"container/heap"
	"time"
)

// deadlines holds the time at which each flow leaves its stage, and knows the earliest.
// It goes through heap.Fix alone, since heap.Push and heap.Pop allocate.
type deadlines struct {
	heap   []deadline
	places []int32 // by flow, its place in heap plus one; 0 if it has none
}

type deadline struct {
	at   time.Duration
	flow Flow
}

func (d *deadlines) first() (id Flow, at time.Duration, ok bool) {
	if len(d.heap) == 0 {
		return 0, 0, false
	}
	return d.heap[0].flow, d.heap[0].at, true
}

func (d *deadlines) set(id Flow, at time.Duration) {
	for len(d.places) <= int(id) {
		d.places = append(d.places, 0)
	}
	if d.places[id] == 0 {
		d.heap = append(d.heap, deadline{flow: id})
		d.places[id] = int32(len(d.heap))
	}
	place := int(d.places[id]) - 1
	d.heap[place].at = at
	heap.Fix(d, place)
}

func (d *deadlines) remove(id Flow) {
	if len(d.places) <= int(id) || d.places[id] == 0 {
		return
	}
	place, last := int(d.places[id])-1, len(d.heap)-1
	d.Swap(place, last)
	d.heap, d.places[id] = d.heap[:last], 0
	if place < last {
		heap.Fix(d, place)
	}
}

func (d *deadlines) Len() int           { return len(d.heap) }
func (d *deadlines) Less(i, j int) bool { return d.heap[i].at < d.heap[j].at }
func (d *deadlines) Push(any)           { panic("use set") }
func (d *deadlines) Pop() any           { panic("use remove") }

func (d *deadlines) Swap(i, j int) {
	d.heap[i], d.heap[j] = d.heap[j], d.heap[i]
	d.places[d.heap[i].flow], d.places[d.heap[j].flow] = int32(i+1), int32(j+1)
}
