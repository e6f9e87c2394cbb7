package phoenix

import (
	"embed"

	"github.com/phoenix-testbed/testbed/internal/version"
)

// The source shows when a testbed-node was built before a change to this package.
//
//go:embed *.go
var ownSource embed.FS

func init() { version.PhoenixSource = ownSource }
