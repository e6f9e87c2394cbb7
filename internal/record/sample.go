package record

import "time"

// Sample is one observation, made by a node, a host or the simulator. It is a
// struct of plain values, and reaches the results without any package on the
// way knowing its type. The fields with a column tag are its row in a file, in
// that order; a column's ending (_s, _ms or _pct) gives the unit.
type Sample interface {
	// File names the file in a results folder that holds the series, or is empty.
	File() string
}

// SampleKinds holds a value of each type of Sample. The agents' protocol numbers them in this order.
var SampleKinds = []Sample{TaskEvent{}, Slot{}, Battery{}, Probe{}}

// File is empty, since the steps of a task are joined into its one row.
func (TaskEvent) File() string { return "" }

// Slot describes one slot's change of the links. Apply and Late are wall time.
type Slot struct {
	At    time.Duration `column:"time_s"`
	Links int           `column:"links"`
	Apply time.Duration `column:"apply_ms"` // how long the change took to reach the kernel
	Late  time.Duration `column:"late_ms"`  // how long after the slot's start the change began
}

// File implements Sample.
func (Slot) File() string { return "slots.csv" }

// Battery is the state of one satellite's battery. The peak and the totals
// cover the run so far, without its warm-up.
type Battery struct {
	At         time.Duration `column:"time_s"`
	Node       string        `column:"name"`
	DoDPct     float64       `column:"dod_pct"`
	Queue      int           `column:"queue"` // tasks waiting or running
	PeakDoDPct float64
	Sunlit     time.Duration // time in sunlight
	Empty      time.Duration // time with nothing left
}

// File implements Sample.
func (Battery) File() string { return "battery.csv" }

// Probe compares one measured round trip with the model's.
type Probe struct {
	At       time.Duration `column:"time_s"`
	From     string        `column:"from"`
	To       string        `column:"to"`
	Hops     int           `column:"hops"`
	Expected time.Duration `column:"expected_rtt_ms"`
	Measured Time          `column:"rtt_ms"` // unknown if no echo came back
}

// File implements Sample.
func (Probe) File() string { return "probes.csv" }
