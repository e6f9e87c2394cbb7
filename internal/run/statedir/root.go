//go:build linux

package statedir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// RootVariable names the environment variable that overrides Root.
const RootVariable = "TESTBED_STATE_DIR"

// ErrNone is returned when no run matches.
var ErrNone = errors.New("no run is up")

// Root returns the folder that holds this user's runs.
func Root() string {
	if root := os.Getenv(RootVariable); root != "" {
		if absolute, err := filepath.Abs(root); err == nil {
			return absolute
		}
		return root
	}
	if os.Geteuid() == 0 {
		return "/run/testbed"
	}
	// After su, the variable still names the previous user's folder.
	if runtime := os.Getenv("XDG_RUNTIME_DIR"); filepath.IsAbs(runtime) && isOurs(runtime) {
		return filepath.Join(runtime, "testbed")
	}
	return filepath.Join(os.TempDir(), fmt.Sprintf("testbed-%d", os.Geteuid()))
}

func makeRoot() (string, error) {
	root := Root()
	if err := os.MkdirAll(root, 0o700); err != nil {
		return "", fmt.Errorf("create the state folder: %w; set %s to a folder that you can write", err, RootVariable)
	}
	// Another user who owned it could swap a run's control socket for their own.
	if !isOurs(root) {
		return "", fmt.Errorf("the state folder %s belongs to another user; set %s to a folder of your own", root, RootVariable)
	}
	return root, nil
}

// isOurs reports whether this user owns path and, if it is a link, its target.
func isOurs(path string) bool {
	for _, stat := range []func(string) (fs.FileInfo, error){os.Lstat, os.Stat} {
		info, err := stat(path)
		if err != nil || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
			return false
		}
	}
	return true
}

// List returns this user's runs, alive or dead, by name.
func List() ([]*Dir, error) {
	root := Root()
	unlock, err := lockRoot(root)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("list the runs: %w", err)
	}
	defer unlock()
	entries, err := os.ReadDir(root)
	if err != nil {
		return nil, fmt.Errorf("list the runs: %w", err)
	}
	var runs []*Dir
	for _, entry := range entries {
		name, isRun := strings.CutSuffix(entry.Name(), suffix)
		d := &Dir{path: filepath.Join(root, entry.Name())}
		if isRun && entry.IsDir() && isOurs(d.path) && d.wasClaimed() {
			d.Info = d.readInfo()
			d.Name = name
			runs = append(runs, d)
		}
	}
	return runs, nil
}

// wasClaimed tells a run's folder from an unrelated one that has the same suffix.
// The lock is the first file made in it and the last one removed.
func (d *Dir) wasClaimed() bool {
	if _, err := os.Lstat(d.Path(lockFile)); err == nil {
		return true
	}
	entries, err := os.ReadDir(d.path)
	return err == nil && len(entries) == 0
}

// readInfo returns nothing for a run that died before it had made anything.
func (d *Dir) readInfo() Info {
	var info Info
	if text, err := os.ReadFile(d.Path(infoFile)); err != nil || json.Unmarshal(text, &info) != nil {
		return Info{}
	}
	return info
}

// Find returns the run of that name. With no name it returns the only living
// run or, when none lives, the only dead one.
func Find(name string) (*Dir, error) {
	runs, err := List()
	if err != nil {
		return nil, err
	}
	var alive []*Dir
	for _, d := range runs {
		if d.Name == name {
			return d, nil
		}
		if d.Alive() {
			alive = append(alive, d)
		}
	}
	switch {
	case len(runs) == 0 && os.Geteuid() != 0:
		return nil, fmt.Errorf("%w for this user; start one with `testbed up`, or use sudo if you started it with sudo", ErrNone)
	case len(runs) == 0:
		return nil, fmt.Errorf("%w; start one with `testbed up`", ErrNone)
	case name != "":
		return nil, fmt.Errorf("%w with the name %q; there is %s", ErrNone, name, names(runs))
	case len(alive) == 1:
		return alive[0], nil
	case len(runs) == 1:
		return runs[0], nil
	}
	return nil, fmt.Errorf("there are several runs (%s); choose one with --name", names(runs))
}

func names(runs []*Dir) string {
	var list []string
	for _, d := range runs {
		list = append(list, d.Name)
	}
	return strings.Join(list, ", ")
}
