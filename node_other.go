//go:build !linux

package testbed

func runNode() (exitCode int, ok bool) { return 0, false }
