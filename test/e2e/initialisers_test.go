//go:build linux

package e2e

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/test/harness"
)

// Every node runs the initialisers of its program, and keeps the memory that they touch.
func TestInitialisersStaySmall(t *testing.T) {
	for _, program := range []struct {
		suffix             string
		bytes, allocations int
	}{
		{"", 500_000, 2200},
		{"-node", 20_000, 200},
	} {
		command := exec.Command(harness.Binary()+program.suffix, "version")
		command.Env = []string{"GODEBUG=inittrace=1"}
		trace, _ := command.CombinedOutput() // testbed-node refuses the command, after its initialisers
		var bytes, allocations int
		var large strings.Builder
		for line := range strings.Lines(string(trace)) {
			// "init unicode @0.3 ms, 0.05 ms clock, 11400 bytes, 16 allocs"
			var size, count int
			_, figures, _ := strings.Cut(line, " ms clock, ")
			if _, err := fmt.Sscanf(figures, "%d bytes, %d allocs", &size, &count); err != nil {
				continue
			}
			bytes, allocations = bytes+size, allocations+count
			if size > program.bytes/50 || count > program.allocations/50 {
				large.WriteString(line)
			}
		}
		if allocations == 0 {
			t.Fatalf("no trace of initialisers in:\n%s", trace)
		}
		if bytes > program.bytes || allocations > program.allocations {
			t.Errorf("the initialisers of testbed%s take %d bytes in %d allocations, and may take %d in %d; "+
				"defer the new work with sync.OnceValue, or find a lighter library. The largest:\n%s",
				program.suffix, bytes, allocations, program.bytes, program.allocations, &large)
		}
	}
}
