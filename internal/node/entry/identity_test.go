//go:build linux

package entry

import (
	"io/fs"
	"os/exec"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/internal/version"
)

func TestIdentityCoversTheNodeProgram(t *testing.T) {
	const module = "github.com/phoenix-testbed/testbed/"
	list := exec.Command(testenv.Program(t, "go"), "list", "-deps", "./cmd/testbed-node")
	list.Dir = testenv.Repo()
	packages, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	for path := range strings.FieldsSeq(string(packages)) {
		var files []string
		switch name, ours := strings.CutPrefix(path, module); {
		case !ours || name == "internal" || name == "cmd/testbed-node":
			continue
		case name == "phoenix":
			files, _ = fs.Glob(version.PhoenixSource, "*.go")
		default:
			files, _ = fs.Glob(internal.NodeSource, strings.TrimPrefix(name, "internal/")+"/*.go")
		}
		if len(files) == 0 {
			t.Errorf("a change to %s would go unnoticed; add it to internal/source.go", path)
		}
	}
}
