//go:build linux

package emulator

import (
	"github.com/phoenix-testbed/testbed/internal/agent"
	"github.com/phoenix-testbed/testbed/internal/nodeinit"
)

// RunNode does this process's job if a run started it inside a node. The
// program must then exit with the code. In any other process it returns at once.
func RunNode() (exitCode int, wasNode bool) { return nodeinit.Run(agent.Main) }
