package scenario

import (
	"errors"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

type origin struct{}

var errPending = errors.New("the scenario reader has not landed yet")

// Load reads a scenario file or a shipped scenario, and applies key=value settings.
func Load(pathOrName string, sets []string) (*Scenario, error) { return nil, errPending }

// Parse is Load for text that is already in memory.
func Parse(name string, text []byte, sets []string) (*Scenario, error) { return nil, errPending }

// Save writes scenario.yaml and copies of its input files into dir.
func (s *Scenario) Save(dir string) error { return errPending }

// Clone returns a copy that shares nothing that a caller would change.
func (s *Scenario) Clone() *Scenario { clone := *s; _ = s.origin; return &clone }

// TraceRow is one task of a trace. To may be empty; Compute and Deadline are 0 where the row gives none.
type TraceRow struct {
	At       time.Duration
	From, To string
	Size     units.Bytes
	Compute  time.Duration
	Deadline time.Duration
	Place    string // "file:line", for messages
}

// ReadTrace reads a CSV file of tasks, in order of time.
func ReadTrace(path string) ([]TraceRow, error) { return nil, errPending }
