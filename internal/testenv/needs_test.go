package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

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
		how := outcomeOf(t, func(t testing.TB) { Programs(t, "ping", "tshark") })
		if text, _ := os.ReadFile(log); how != c.how || string(text) != c.log {
			t.Errorf("with CI=%q the test %s and logged %q, want %s and %q", c.ci, how, text, c.how, c.log)
		}
	}
}
