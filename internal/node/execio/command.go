// Package execio carries commands and files in and out of nodes, over any
// byte stream.
package execio

import (
	"context"
	"io"
)

// Size is the size of a terminal, in characters.
type Size struct {
	Rows uint16 `json:"rows"`
	Cols uint16 `json:"cols"`
}

// Command is a program to run in a node, with its standard streams. A nil
// stream is empty, or discards. Whoever runs a Command does not wait for a
// read of Stdin that is blocked when the program ends.
type Command struct {
	Args   []string
	Env    []string // KEY=value, added to the node's environment
	Stdin  io.Reader
	Stdout io.Writer
	Stderr io.Writer

	// TTY gives the program a terminal, all of whose output goes to Stdout.
	TTY    bool
	Size   Size
	Resize <-chan Size
}

// FollowResizes passes each new size of the terminal to resize, until ctx ends,
// Resize is closed or resize fails.
func (c Command) FollowResizes(ctx context.Context, resize func(Size) error) {
	for {
		select {
		case size, open := <-c.Resize:
			if !open || resize(size) != nil {
				return
			}
		case <-ctx.Done():
			return
		}
	}
}
