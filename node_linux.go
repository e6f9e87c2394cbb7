package testbed

import (
	"github.com/phoenix-testbed/testbed/internal/agent"
	"github.com/phoenix-testbed/testbed/internal/nodeinit"
)

// runNode does this process's job if the emulator started it inside a node.
func runNode() (exitCode int, ok bool) { return nodeinit.Run(agent.Main) }
