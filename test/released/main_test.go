// Package released checks that what a release offered still works.
//
// Each folder of testdata but "input" was recorded from one release. Its text
// files list facts that the tests here observed of that release, one a line.
// The same tests observe today's build, and must find every fact again. They
// may find more. The tests import nothing that they check.
//
// To record a release, run this as root on Linux, at its commit:
//
//	go test ./test/released -record NAME
//
// First add what is new in it to the tests and to testdata/input. To record
// another checkout, add -source FOLDER and name its build in TESTBED_BINARY.
package released

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

var (
	record = flag.String("record", "", "record a release under this `name`, in place of checking")
	source = flag.String("source", testenv.Repo(), "the `folder` of the source whose Go API is read")
)

const inputs = "testdata/input"

func TestMain(m *testing.M) {
	flag.Parse()
	if recording() {
		// A failing check must not be cured by recording today's build over a release.
		if err := os.Mkdir(filepath.Join("testdata", *record), 0o755); err != nil {
			fmt.Fprintf(os.Stderr, "-record takes the name of a new release: %v\n", err)
			os.Exit(2)
		}
	}
	os.Exit(harness.Main(m))
}

func recording() bool { return *record != "" }

// releases returns the folder of each release to check, or of the one to record.
func releases(t *testing.T) (dirs []string) {
	t.Helper()
	if recording() {
		return []string{filepath.Join("testdata", *record)}
	}
	entries, err := os.ReadDir("testdata")
	check(t, err)
	for _, entry := range entries {
		if dir := filepath.Join("testdata", entry.Name()); entry.IsDir() && filepath.ToSlash(dir) != inputs {
			dirs = append(dirs, dir)
		}
	}
	if len(dirs) == 0 {
		t.Fatal("testdata holds no release")
	}
	return dirs
}

// newUser returns a user whose folder holds a copy of dir.
func newUser(t *testing.T, dir string) *harness.User {
	t.Helper()
	u := harness.New(t)
	check(t, os.CopyFS(u.Dir, os.DirFS(dir)))
	return u
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return string(text)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(text), 0o644))
}
