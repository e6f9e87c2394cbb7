package emulator_test

import (
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// Where the examples are left out, this test stands for them in the list of skips.
func TestExamplesCanRunHere(t *testing.T) { testenv.Root(t) }
