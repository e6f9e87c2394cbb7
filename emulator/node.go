//go:build linux

package emulator

import (
	"github.com/phoenix-testbed/testbed/internal/node/agent"
	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

// RunNode does this process's job if a run started it inside a node. The
// program must then exit with the code. In any other process it returns at once.
func RunNode() (exitCode int, wasNode bool) { return entry.Run(agent.Main) }
