package topology_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/model/topology/topotest"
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
