// Command testbed emulates and simulates LEO satellite constellations.
package main

import (
	"os"

	"github.com/phoenix-testbed/testbed"
)

func main() {
	os.Exit(testbed.Main())
}
