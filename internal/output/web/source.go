// Package web serves the live map and the Prometheus metrics of a run. It can
// only read: control stays on the run's Unix socket.
package web

import (
	"context"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// Source is a run whose clock has started. Its methods are called concurrently, and only to answer a request.
type Source interface {
	// Constellation returns the nodes. It never changes.
	Constellation() *topology.Constellation
	// Live returns the run as it stands. The caller does not change what it is given.
	Live() Live
	// Traffic returns the bytes sent so far on each link that is up, one entry
	// a direction. It is called at most once a second, while the map is open.
	Traffic(ctx context.Context) ([]topology.Traffic, error)
}

// Live is a run at one instant.
type Live struct {
	State     string             // as `status` prints it
	At        time.Duration      // scenario time
	Snapshot  *topology.Snapshot // the current slot, with the disturbances in force
	Batteries []record.Battery   // the latest of each satellite that has reported, in any order
	Open      []record.Task      // tasks that are not in Summary yet; one with a remote Destination and no Transfer is in flight
	Summary   results.Summary    // from results.Writer.Summary
	Slot      record.Slot        // the latest
	Fidelity  record.Fidelity    // the verdict so far
}
