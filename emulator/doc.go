// Package emulator runs a scenario for real: a container for each node, shaped
// links between them, and the scheduler inside. It needs Linux, and root or a
// user namespace. The nodes run the calling program, whose main function must
// therefore begin with RunNode.
package emulator
