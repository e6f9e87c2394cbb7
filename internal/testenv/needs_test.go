package testenv

import (
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
)

// ending is a test that only notes how it was ended.
type ending struct {
	testing.TB
	how string
}

func (e *ending) Skip(...any)           { e.how = "skipped"; runtime.Goexit() }
func (e *ending) Fatalf(string, ...any) { e.how = "failed"; runtime.Goexit() }

func TestMissingProgramsAreListedButFailInCI(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	const test = "internal/testenv TestMissingProgramsAreListedButFailInCI\n"
	for _, c := range []struct{ ci, how, log string }{
		{"", "skipped", "needs ping|iputils-ping|" + test + "needs tshark|tshark|" + test},
		{"true", "failed", ""},
	} {
		log := filepath.Join(t.TempDir(), "skipped")
		t.Setenv(skipLogVariable, log)
		t.Setenv("CI", c.ci)
		e := &ending{TB: t}
		var asking sync.WaitGroup
		asking.Go(func() { Programs(e, "ping", "tshark") })
		asking.Wait()
		if text, _ := os.ReadFile(log); e.how != c.how || string(text) != c.log {
			t.Errorf("with CI=%q the test %s and logged %q, want %s and %q", c.ci, e.how, text, c.how, c.log)
		}
	}
}
