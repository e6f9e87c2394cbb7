//go:build linux

package container

import (
	"errors"
	"fmt"
	"io"
	"os"
	"testing"
	"time"
)

func TestStartingNodesHoldsNoFileOfTheProcessOpen(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer reader.Close()
	f := open(t, Native)
	node := f.start(t, Spec{Name: "sat-0-0"})

	if err := errors.Join(writer.Close(), reader.SetReadDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	if _, err := reader.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("a pipe that was open before the node started does not end: %v", err)
	}
	output, err := os.Readlink(fmt.Sprintf("/proc/%d/fd/2", node.PID()))
	if want := resolved(f.dir.Path("logs/sat-0-0.log")); output != want {
		t.Errorf("the agent writes to %q, not to %q: %v", output, want, err)
	}
}
