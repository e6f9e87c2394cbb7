package topology_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/orbit"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
	"github.com/phoenix-testbed/testbed/internal/units"
)

func TestAReaderAgreesWithSnapshots(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, set := range []string{"links.isl.max_latitude=60", "constellation.shells.1.links=nearest", "ground_stations.handover_gap=90s", "payload_scale=0.1"} {
		c := topotest.New(t, topotest.Star+", "+topotest.Delta, 9, set)
		reader, keys := c.NewLinkReader(), c.LinksBetween(0, time.Hour)
		var conditions topology.Conditions
		for range 40 {
			at := time.Duration(random.Int64N(int64(time.Hour)))
			conditions = conditions.Apply(topotest.Disturbance(c.Snapshot(at, conditions), random))
			snapshot := c.Snapshot(at, conditions)
			reader.Seek(at, conditions)
			for _, i := range random.Perm(len(keys)) {
				from, to := keys[i].B, keys[i].A
				link, up := snapshot.Link(from, to)
				if shape, readUp := reader.Shape(from, to); up != readUp || up && *shape != link.From(from) {
					t.Fatalf("%s, %v at %s: read %v, %v; the snapshot has %v, %v", set, keys[i], at, shape, readUp, link, up)
				}
			}
		}
	}
}

// fading works at a rate that falls with time, until its end.
type fading time.Duration

func (fading) PeakRate() units.Rate { return units.Gbps }

func (f fading) Fill(link *topology.Link, at time.Duration, _, _ orbit.Vector) bool {
	link.AB.Rate = units.Gbps - units.Rate(at/time.Second)
	return at < time.Duration(f)
}

func TestAForecastTakesItsContactsFromTheLinkModel(t *testing.T) {
	plain, faded := topotest.New(t, topotest.Delta, 9), topotest.New(t, topotest.Delta, 9)
	faded.Classes[topology.GSL].Model = fading(30 * time.Minute)
	kept, dropped := 0, 0
	for id := range topology.NodeID(plain.Satellites) {
		var want []topology.Contact
		for _, contact := range plain.Contacts(id, 0, time.Hour) {
			if contact.End >= 30*time.Minute {
				dropped++
				continue
			}
			want = append(want, topology.Contact{Span: contact.Span, Station: contact.Station, Rate: units.Gbps - units.Rate(contact.End/time.Second)})
		}
		if got := faded.Contacts(id, 0, time.Hour); !slices.Equal(got, want) {
			t.Fatalf("satellite %d: got %v, want %v", id, got, want)
		}
		kept += len(want)
	}
	if kept == 0 || dropped == 0 {
		t.Errorf("%d contacts were kept and %d dropped", kept, dropped)
	}
}
