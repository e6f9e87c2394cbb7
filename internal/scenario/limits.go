package scenario

import (
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

// Limits far above real use, so that a typing mistake is refused at once
// and does not exhaust the machine. docs/scenario.md lists them.
const (
	maxFileSize   = 8 * units.MB
	maxValues     = 500_000 // in a scenario file, with aliases expanded
	maxSatellites = 100_000
	maxPlanes     = 10_000
	maxStations   = 20_000
	maxWorkloads  = 100
	maxGroups     = 2_000
	maxSlots      = 50_000_000 // warmup included
	maxTasksPerS  = 1_000_000  // if every satellite were over every region

	maxTime     = 366 * 24 * time.Hour
	minSlot     = 10 * time.Millisecond
	maxSlot     = time.Hour
	minInterval = time.Millisecond
	minRate     = units.Kbps
	maxRate     = 10_000 * units.Gbps
	maxSize     = 1000 * units.GB
)
