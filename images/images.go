// Package images holds the definitions of the Docker images.
package images

import _ "embed"

// Node is the Dockerfile of the built-in node image.
//
//go:embed node/Dockerfile
var Node string
