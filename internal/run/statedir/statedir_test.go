//go:build linux

package statedir

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func useRoot(t *testing.T) string {
	root := t.TempDir()
	t.Setenv(RootVariable, root)
	return root
}

func create(t *testing.T, name string) *Dir {
	t.Helper()
	d, err := Create(t.Context(), name)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := d.Close(); err != nil {
			t.Error(err)
		}
	})
	return d
}

// crash does to a run what the death of its process would.
func crash(t *testing.T, d *Dir) {
	t.Helper()
	d.lock.Close()
	d.lock = nil
	if err := d.Wait(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func TestLivingRunIsLeftAlone(t *testing.T) {
	useRoot(t)
	d := create(t, "one")
	found, err := Find("")
	if err != nil || found.ID != d.ID || found.PID != os.Getpid() || !found.Alive() {
		t.Fatalf("found %+v, %v", found, err)
	}
	if err := Sweep(t.Context(), found); !errors.Is(err, ErrAlive) {
		t.Errorf("sweep: %v", err)
	}
	if _, err := Create(t.Context(), "one"); !errors.Is(err, ErrAlive) {
		t.Errorf("a second run of the name: %v", err)
	}
	if err := d.Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := Find(""); !errors.Is(err, ErrNone) {
		t.Errorf("after Close: %v", err)
	}
}

func TestFindChoosesOnlyWhenItIsClear(t *testing.T) {
	useRoot(t)
	one, two := create(t, "one"), create(t, "two")
	for _, name := range []string{"", "three"} {
		if _, err := Find(name); err == nil || !strings.Contains(err.Error(), "one, two") {
			t.Errorf("Find(%q): %v", name, err)
		}
	}
	crash(t, one)
	if found, err := Find(""); err != nil || found.ID != two.ID {
		t.Errorf("beside a dead run: %+v, %v", found, err)
	}
}

func TestStaleSweepSparesTheNameSuccessor(t *testing.T) {
	useRoot(t)
	old := create(t, "one")
	crash(t, old)
	successor := create(t, "one")
	if err := Sweep(t.Context(), old); err != nil || !successor.Alive() {
		t.Errorf("sweep: %v; the new run is alive: %v", err, successor.Alive())
	}
}

func TestOneOfManyGetsAName(t *testing.T) {
	useRoot(t)
	crash(t, create(t, "one"))
	var racers sync.WaitGroup
	var winners atomic.Int32
	for range 8 {
		racers.Go(func() {
			if d, err := Create(context.Background(), "one"); err == nil {
				winners.Add(1)
				t.Cleanup(func() { d.Close() })
			} else if !errors.Is(err, ErrAlive) {
				t.Error(err)
			}
		})
	}
	if racers.Wait(); winners.Load() != 1 {
		t.Errorf("%d runs share a name", winners.Load())
	}
}

func TestSweepFromAnyStateTouchesNothingElse(t *testing.T) {
	root := useRoot(t)
	cut := create(t, "cut")
	cgroup := filepath.Join(t.TempDir(), "cgroup")
	err := errors.Join(
		os.Mkdir(filepath.Join(root, "empty.run"), 0o700),
		os.Mkdir(filepath.Join(root, "locked.run"), 0o700), os.WriteFile(filepath.Join(root, "locked.run", lockFile), nil, 0o600),
		os.WriteFile(cut.Path(journalFile), []byte(`{"engine":"unix:///half a li`), 0o600), cut.NoteCgroup(cgroup), os.Mkdir(cgroup, 0o700),
		os.MkdirAll(filepath.Join(root, "thesis.run", "draft"), 0o700), os.Mkdir(filepath.Join(root, "notes"), 0o700),
	)
	if err != nil {
		t.Fatal(err)
	}
	crash(t, cut)
	runs, err := List()
	if err != nil || names(runs) != "cut, empty, locked" {
		t.Fatalf("runs %q, %v", names(runs), err)
	}
	for _, d := range append(runs, runs...) {
		if err := Sweep(t.Context(), d); err != nil {
			t.Error(err)
		}
	}
	if left, _ := filepath.Glob(root + "/*"); len(left) != 2 {
		t.Errorf("left %q; want the two folders that are not runs", left)
	}
	if _, err := os.Stat(cgroup); err == nil {
		t.Error("the cgroup is still there")
	}
}

func TestBadNamesAreRefused(t *testing.T) {
	useRoot(t)
	for _, name := range []string{"", "..", "a/b", "-x", "a\nb", "$(x)", strings.Repeat("a", 300)} {
		if _, err := Create(t.Context(), name); err == nil || !strings.Contains(err.Error(), "--name") {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func TestSocketIsPrivateAndWorksUnderALongPath(t *testing.T) {
	t.Setenv(RootVariable, filepath.Join(t.TempDir(), strings.Repeat("long", 50)))
	d := create(t, "one")
	listener, err := d.Listen("control.sock")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	conn, err := d.Dial(t.Context(), "control.sock")
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
	for _, path := range []string{d.Path(""), d.Path("control.sock")} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is open to others: %v, %v", path, info.Mode(), err)
		}
	}
}
