//go:build linux

// Command testbed-node is the part of testbed that runs inside nodes. The
// testbed command can do the same job, but when this smaller program lies
// beside it, nodes start faster and take less memory.
package main

import (
	"fmt"
	"os"

	"github.com/phoenix-testbed/testbed/internal/node/agent"
	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

func main() {
	code, ok := entry.Run(agent.Main)
	if !ok {
		fmt.Fprintln(os.Stderr, "testbed-node is started by `testbed up`; keep it in the same folder as testbed")
		code = 2
	}
	os.Exit(code)
}
