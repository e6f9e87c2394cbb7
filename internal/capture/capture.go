//go:build linux

// Package capture records the packets on a namespace's links as pcapng.
package capture

import (
	"context"
	"errors"
	"io"

	"github.com/phoenix-testbed/testbed/linkshaper"
)

// Options choose what to record.
type Options struct {
	Interface string // empty for every link, those made later included
	Count     int    // packets to record; 0 for no limit
	Snaplen   int    // bytes to keep of each packet; 0 for all
}

// Write records packets until ctx ends, which is no error, or the count is reached.
func Write(ctx context.Context, ns *linkshaper.Namespace, options Options, out io.Writer) error {
	return errors.New("capture: not implemented")
}
