// Package scenarios embeds the shipped scenarios and the files that go with them.
package scenarios

import "embed"

// Files holds NAME.yaml for each shipped scenario, the JSON Schema of a
// scenario, and the built-in list of stations.
//
//go:embed *.yaml scenario.schema.json teleports.csv
var Files embed.FS
