//go:build !linux

package emulator

// RunNode returns at once, since only Linux has nodes.
func RunNode() (exitCode int, wasNode bool) { return 0, false }
