package testenv

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

// skipLogVariable names the file from which scripts/test lists what was skipped.
const skipLogVariable = "TESTBED_SKIP_LOG"

// debianPackages holds the programs whose package has another name.
var debianPackages = map[string]string{
	"awk": "mawk", "bird": "bird2", "birdc": "bird2", "busybox": "busybox-static",
	"docker": "docker.io", "dockerd": "docker.io", "go": "golang", "nft": "nftables",
	"ip": "iproute2", "ss": "iproute2", "tc": "iproute2", "ping": "iputils-ping",
	"nsenter": "util-linux", "prlimit": "util-linux", "unshare": "util-linux",
	"pdftotext": "poppler-utils", "sha256sum": "coreutils", "ps": "procps", "sysctl": "procps",
}

// need is something that a test lacks.
type need struct {
	what    string // such as "needs root on Linux"
	install string // Debian's package, if one would help
}

// Lacking ends a test that cannot run on this machine.
func Lacking(t testing.TB, format string, args ...any) {
	t.Helper()
	lack(t, need{what: fmt.Sprintf(format, args...)})
}

func lack(t testing.TB, needs ...need) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf("CI must run this test, but it %s", needs[0].what)
	}
	skip(t, needs...)
}

func skip(t testing.TB, needs ...need) {
	t.Helper()
	if path := os.Getenv(skipLogVariable); path != "" {
		if err := logSkip(path, t.Name(), needs); err != nil {
			t.Errorf("note the skip: %v", err)
		}
	}
	t.Skip(needs[0].what)
}

// logSkip appends in one write, since the tests of several packages share the file.
func logSkip(path, test string, needs []need) error {
	// A test runs in its package's folder.
	dir, _ := os.Getwd()
	if name, err := filepath.Rel(Repo(), dir); err == nil && filepath.IsLocal(name) {
		test = name + " " + test
	}
	var lines strings.Builder
	for _, n := range needs {
		oneLine := strings.Join(strings.Fields(strings.ReplaceAll(n.what, "|", " ")), " ")
		fmt.Fprintf(&lines, "%s|%s|%s\n", oneLine, n.install, test)
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	_, err = file.WriteString(lines.String())
	return cmp.Or(err, file.Close())
}

// Root ends the test unless it runs as root on Linux.
func Root(t testing.TB) {
	t.Helper()
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		Lacking(t, "needs root on Linux")
	}
}

// Program returns the path of an installed program. Nodes see the host's
// programs, so a test that runs one inside a node asks for it too.
func Program(t testing.TB, name string) string {
	t.Helper()
	Programs(t, name)
	path, _ := exec.LookPath(name) // just found
	return path
}

// Programs ends the test unless all are installed, and names each that is not.
func Programs(t testing.TB, names ...string) {
	t.Helper()
	var needs []need
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			base := filepath.Base(name)
			needs = append(needs, need{what: "needs " + name, install: cmp.Or(debianPackages[base], base)})
		}
	}
	if len(needs) > 0 {
		lack(t, needs...)
	}
}

// Docker ends the test unless it runs as root and a Docker engine answers.
func Docker(t testing.TB) {
	t.Helper()
	Root(t)
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := exec.CommandContext(ctx, Program(t, "docker"), "version").Run(); err != nil {
		Lacking(t, "needs a running Docker engine (docker version: %v)", err)
	}
}
