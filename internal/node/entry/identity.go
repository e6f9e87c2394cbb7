//go:build linux

package entry

import (
	"embed"
	"fmt"
	"hash/fnv"
	"io/fs"
	"strings"

	"github.com/phoenix-testbed/testbed/internal"
	"github.com/phoenix-testbed/testbed/internal/version"
	"github.com/phoenix-testbed/testbed/phoenix"
)

// Identity tells whether two programs hold the same agent.
type Identity struct {
	Source   string   `json:"source"` // a hash of the code that runs in nodes
	Policies []string `json:"policies"`
}

// Identify describes this program.
func Identify() Identity {
	// The hash guards against a stale build, not a forged one, and the crypto packages would slow each node's start.
	hash := fnv.New128a()
	for _, source := range []embed.FS{internal.NodeSource, version.PhoenixSource} {
		// Embedded files cannot fail to be read.
		_ = fs.WalkDir(source, ".", func(path string, entry fs.DirEntry, _ error) error {
			if !entry.IsDir() && !strings.HasSuffix(path, "_test.go") {
				text, _ := source.ReadFile(path)
				fmt.Fprintf(hash, "%s %d\n%s", path, len(text), text)
			}
			return nil
		})
	}
	return Identity{Source: fmt.Sprintf("%x", hash.Sum(nil)), Policies: phoenix.Policies()}
}
