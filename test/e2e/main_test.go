// Package e2e tests the real binary as a user would run it.
package e2e

import (
	"os"
	"testing"

	"github.com/phoenix-testbed/testbed/test/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
