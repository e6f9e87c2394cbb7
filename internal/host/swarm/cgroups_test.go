//go:build linux

package swarm

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// A host with cgroup v1 has a v2 hierarchy too, but without these controllers. There only the move is checked.
func TestAUnifiedCgroupIsEmptiedAndHandsOnItsControllers(t *testing.T) {
	testenv.Root(t)
	roots := []string{cgroupRoot, filepath.Join(cgroupRoot, "unified")}
	at := slices.IndexFunc(roots, func(root string) bool {
		return unix.Access(filepath.Join(root, "cgroup.subtree_control"), unix.W_OK) == nil
	})
	if at < 0 {
		t.Skip("needs a writable cgroup v2 hierarchy")
	}
	cgroup, err := os.MkdirTemp(roots[at], "testbed-test-")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = unix.Rmdir(filepath.Join(cgroup, "worker")), unix.Rmdir(cgroup) })
	worker := exec.Command("sleep", "60")
	if err := worker.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = worker.Process.Kill(), worker.Wait() })
	pid := strconv.Itoa(worker.Process.Pid)
	if err := errors.Join(os.WriteFile(filepath.Join(cgroup, "cgroup.procs"), []byte(pid), 0), handOnControllers(cgroup, "cpu", "memory")); err != nil {
		t.Fatal(err)
	}
	words := func(file string) []string {
		text, _ := os.ReadFile(filepath.Join(cgroup, file))
		return strings.Fields(string(text))
	}
	if left, moved := words("cgroup.procs"), words("worker/cgroup.procs"); len(left) > 0 || !slices.Equal(moved, []string{pid}) {
		t.Errorf("the processes %v are left, and %v were moved", left, moved)
	}
	want := slices.DeleteFunc(words("cgroup.controllers"), func(name string) bool { return name != "cpu" && name != "memory" })
	if got := words("worker/cgroup.controllers"); !slices.Equal(got, want) {
		t.Errorf("a child has the controllers %v, and should have %v", got, want)
	}
}
