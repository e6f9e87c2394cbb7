package wire

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
)

// Accept gives each connection to serve, which then owns it, in a goroutine of
// its own. When ctx ends it closes the listener, and waits for those calls.
func Accept(ctx context.Context, listener net.Listener, serve func(net.Conn)) {
	var calls sync.WaitGroup
	defer calls.Wait()
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	for {
		// Short of the end, an error means that descriptors have run out, and they may come back.
		if conn, err := listener.Accept(); err == nil {
			calls.Go(func() { serve(conn) })
		} else if !clock.Sleep(ctx, 100*time.Millisecond) {
			return
		}
	}
}
