package tcp

import (
	"container/heap"
	"time"
)

// deadlines holds one time for each of some flows, and knows the earliest. It
// goes through heap.Fix alone, since heap.Push and heap.Pop allocate.
type deadlines struct {
	heap   []deadline
	places []int32 // by flow, its place in heap plus one; 0 if it has none
}

type deadline struct {
	at   time.Duration
	flow Flow
}

func (a *deadlines) first() (id Flow, at time.Duration, ok bool) {
	if len(a.heap) == 0 {
		return 0, 0, false
	}
	return a.heap[0].flow, a.heap[0].at, true
}

func (a *deadlines) set(id Flow, at time.Duration) {
	for len(a.places) <= int(id) {
		a.places = append(a.places, 0)
	}
	if a.places[id] == 0 {
		a.heap = append(a.heap, deadline{flow: id})
		a.places[id] = int32(len(a.heap))
	}
	place := int(a.places[id]) - 1
	a.heap[place].at = at
	heap.Fix(a, place)
}

func (a *deadlines) remove(id Flow) {
	if len(a.places) <= int(id) || a.places[id] == 0 {
		return
	}
	place, last := int(a.places[id])-1, len(a.heap)-1
	a.Swap(place, last)
	a.heap, a.places[id] = a.heap[:last], 0
	if place < last {
		heap.Fix(a, place)
	}
}

func (a *deadlines) Len() int           { return len(a.heap) }
func (a *deadlines) Less(i, j int) bool { return a.heap[i].at < a.heap[j].at }
func (a *deadlines) Push(any)           { panic("use set") }
func (a *deadlines) Pop() any           { panic("use remove") }

func (a *deadlines) Swap(i, j int) {
	a.heap[i], a.heap[j] = a.heap[j], a.heap[i]
	a.places[a.heap[i].flow], a.places[a.heap[j].flow] = int32(i+1), int32(j+1)
}
