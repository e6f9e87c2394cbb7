package routing

// journal remembers overwritten values, so that they can be put back.
type journal[T hop | choices] struct {
	recording bool
	entries   []entry[T]
}

type entry[T hop | choices] struct {
	place *T
	old   T
}

func (j *journal[T]) set(place *T, value T) {
	if j.recording && *place != value {
		j.entries = append(j.entries, entry[T]{place, *place})
	}
	*place = value
}

func (j *journal[T]) begin(recording bool) { j.recording, j.entries = recording, j.entries[:0] }

func (j *journal[T]) undo() {
	for i := len(j.entries) - 1; i >= 0; i-- {
		*j.entries[i].place = j.entries[i].old
	}
	j.entries = j.entries[:0]
}

// Undo takes back the last Update, for when its changes were prepared ahead and
// then not applied. A second Undo does nothing.
func (r *Router) Undo() {
	if r.editor.hops.recording {
		r.editor.hops.undo()
		r.editor.choices.undo()
		return
	}
	// The first update keeps no journal, since it began with nothing.
	r.started = false
	for id, t := range r.tables {
		clear(r.next[id])
		if t != nil {
			clear(t.routes)
		}
	}
}
