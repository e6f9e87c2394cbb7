// Package emulator runs a scenario for real: a container for each node, shaped
// links between them, and the scheduler inside. It needs Linux, and root or a
// user namespace. The nodes run the calling program, whose main function must
// therefore begin with RunNode.
//
// [Start] returns a [Run], which has a method for each action of the command line.
package emulator
