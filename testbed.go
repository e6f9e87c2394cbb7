// Package testbed is the testbed command as a library. A program that
// registers its own scheduling policy with package phoenix and then calls
// Main is a complete testbed: the simulator, the emulator and the agent inside
// each node all know the policy.
package testbed

import (
	"github.com/phoenix-testbed/testbed/emulator"
	"github.com/phoenix-testbed/testbed/internal/cli"
)

// Main runs the command line in os.Args and returns the exit code: 0 on
// success, 2 for a bad scenario or bad flags, 1 otherwise.
func Main() int {
	if code, ok := emulator.RunNode(); ok {
		return code
	}
	return cli.Main()
}
