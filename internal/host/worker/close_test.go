//go:build linux

package worker

import (
	"errors"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/host/container"
)

// watchedRuntime calls before when it is about to remove its nodes.
type watchedRuntime struct {
	container.Runtime
	before func()
}

func (r watchedRuntime) Close(progress func(done, total int)) error {
	r.before()
	return r.Runtime.Close(progress)
}

func TestAgentsLiveUntilTheRuntimeRemovesThem(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "scheduler=phoenix"))
	asked := errors.New("the runtime was not closed")
	l.runtime = watchedRuntime{l.runtime, func() { asked = l.hub.Publish(t.Context()) }}
	if err := l.Close(nil); err != nil {
		t.Fatal(err)
	}
	if asked != nil {
		t.Errorf("the mission centre's agent did not answer: %v", asked)
	}
}
