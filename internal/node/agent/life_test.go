//go:build linux

package agent

import (
	"testing"
	"time"
)

// A payload that is not read at once fills its window, which lengthens its measured transfer.
func TestAReceiverDoesNotWaitForTheProcessor(t *testing.T) {
	a := &agent{life: t.Context()}
	a.mu.Lock() // as while the hub works out a forecast
	defer a.mu.Unlock()
	answered := make(chan error, 1)
	go func() { answered <- a.alive().Err() }()
	select {
	case err := <-answered:
		if err != nil {
			t.Error(err)
		}
	case <-time.After(time.Minute):
		t.Error("alive waits for the processor's lock")
	}
}
