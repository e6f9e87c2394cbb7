// Package internal carries the source of the internal packages that run inside
// nodes. It lies here because a package can embed only what is below it.
package internal

import "embed"

// NodeSource lets testbed tell whether a testbed-node holds the same code as
// itself, however the two were built.
//
//go:embed node/*/*.go satellite/*/*.go clock/*.go record/*.go version/*.go
var NodeSource embed.FS
