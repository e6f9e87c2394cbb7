package tcp

import "time"

// deadlines holds one time for each of some flows, and knows the earliest.
// container/heap would allocate for each push, and call through an interface.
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
		d.heap = append(d.heap, deadline{})
		d.places[id] = int32(len(d.heap))
	}
	d.sift(int(d.places[id])-1, deadline{at, id})
}

func (d *deadlines) remove(id Flow) {
	if len(d.places) <= int(id) || d.places[id] == 0 {
		return
	}
	place, last := int(d.places[id])-1, d.heap[len(d.heap)-1]
	if d.heap, d.places[id] = d.heap[:len(d.heap)-1], 0; last.flow != id {
		d.sift(place, last)
	}
}

// sift moves the gap at a place down or up to where an entry belongs, and fills it.
func (d *deadlines) sift(gap int, entry deadline) {
	fill := func(with deadline) { d.heap[gap], d.places[with.flow] = with, int32(gap+1) }
	for child := 2*gap + 1; child < len(d.heap); gap, child = child, 2*child+1 {
		if child+1 < len(d.heap) && d.heap[child+1].at < d.heap[child].at {
			child++
		}
		if d.heap[child].at >= entry.at {
			break
		}
		fill(d.heap[child])
	}
	for ; gap > 0 && entry.at < d.heap[(gap-1)/2].at; gap = (gap - 1) / 2 {
		fill(d.heap[(gap-1)/2])
	}
	fill(entry)
}
