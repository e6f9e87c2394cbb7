package catalog

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
)

// The reasons for leaving a satellite out.
const (
	Duplicate = "duplicate"
	DeepSpace = "deep-space"
	Decayed   = "decayed"
	Invalid   = "invalid"
	Spare     = "spare"
	Climbing  = "climbing"
	Stray     = "stray"
)

// LeftOut is an entry that is in no shell.
type LeftOut struct {
	Entry
	Reason, Detail string
}

// Shell is planes in order eastwards, each with its satellites in the direction of flight.
type Shell struct {
	Planes  [][]Entry
	Regular bool // the planes are real ones, and can carry a grid
	Closed  bool // the last plane neighbours the first
}

// Fleet is the satellites of a file that can be propagated through a run.
type Fleet struct {
	members []*member
	LeftOut []LeftOut
}

type member struct {
	Entry
	altitudeKm float64
	// Planes are told apart at the epoch, where the elements are best, and are
	// put in order at the start of the run.
	epoch, start angles
}

type angles struct{ raanDeg, alongDeg float64 }

// Epoch returns the median epoch to the second, which a few stale entries do not move.
func Epoch(entries []Entry) time.Time {
	epochs := make([]time.Time, len(entries))
	for i, entry := range entries {
		epochs[i] = entry.Elements.Epoch
	}
	slices.SortFunc(epochs, time.Time.Compare)
	return epochs[len(epochs)/2].Round(time.Second)
}

// NewFleet keeps the entries that propagate from warmup before start until
// duration after it. Of several for one satellite it keeps the nearest to start.
func NewFleet(entries []Entry, start time.Time, warmup, duration time.Duration) *Fleet {
	fleet := &Fleet{}
	epoch := Epoch(entries)
	for _, entry := range fleet.distinct(entries, start) {
		m, err := newMember(entry, epoch, start, warmup, duration)
		switch {
		case err == nil:
			fleet.members = append(fleet.members, m)
		case errors.Is(err, orbit.ErrDeepSpace):
			fleet.leave(entry, DeepSpace, "%v", err)
		case errors.Is(err, orbit.ErrDecayed):
			fleet.leave(entry, Decayed, "by its elements, drag brings it down before the run ends")
		default:
			fleet.leave(entry, Invalid, "%v", err)
		}
	}
	return fleet
}

// Size counts the satellites that propagate.
func (f *Fleet) Size() int { return len(f.members) }

func (f *Fleet) leave(entry Entry, reason, format string, args ...any) {
	f.LeftOut = append(f.LeftOut, LeftOut{entry, reason, fmt.Sprintf(format, args...)})
}

func (f *Fleet) distinct(entries []Entry, start time.Time) []Entry {
	index := make(map[int]int)
	var kept []Entry
	for _, entry := range entries {
		at, seen := index[entry.ID]
		// Generated files give all their satellites one number and one epoch.
		if !seen || entry.ID == 0 || entry.Elements.Epoch.Equal(kept[at].Elements.Epoch) && entry.Elements != kept[at].Elements {
			index[entry.ID] = len(kept)
			kept = append(kept, entry)
			continue
		}
		if start.Sub(entry.Elements.Epoch).Abs() < start.Sub(kept[at].Elements.Epoch).Abs() {
			entry, kept[at] = kept[at], entry
		}
		f.leave(entry, Duplicate, "the file has other elements for it, no farther from the start")
	}
	return kept
}

func newMember(entry Entry, epoch, start time.Time, warmup, duration time.Duration) (*member, error) {
	propagator, err := orbit.NewSGP4(entry.Elements)
	if err != nil {
		return nil, err
	}
	own := entry.Elements.Epoch
	// A perigee may dip below the surface while the rest of the orbit is above
	// it, so the last revolution is sampled too.
	times := []time.Duration{-warmup, 0}
	for i := range time.Duration(8) {
		times = append(times, duration+entry.Elements.Period()*i/8)
	}
	for _, at := range times {
		if _, err := propagator.At(start.Add(at).Sub(own)); err != nil {
			return nil, err
		}
	}
	m := &member{Entry: entry, altitudeKm: entry.Elements.AltitudeKm()}
	if m.start.raanDeg, m.start.alongDeg, err = propagator.MeanAngles(start.Sub(own)); err != nil {
		return nil, err
	}
	if m.epoch.raanDeg, m.epoch.alongDeg, err = propagator.MeanAngles(epoch.Sub(own)); err != nil {
		m.epoch = m.start
	}
	return m, nil
}
