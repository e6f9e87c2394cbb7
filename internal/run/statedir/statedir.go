//go:build linux

// Package statedir keeps each run's state folder: its lock, its sockets, and a
// journal of what it made outside its own process. The folder is all that
// cleaning up after a crash needs.
package statedir

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"time"
)

// Label is the Docker label whose value is the ID of the run that made a
// container, a service or a secret.
const Label = "testbed.run"

const (
	// suffix keeps runs apart from whatever else a state folder holds.
	suffix      = ".run"
	lockFile    = "lock"
	infoFile    = "run.json"
	journalFile = "journal"
)

// validName is compiled on use, because every node starts from this binary and would pay for it.
func validName() *regexp.Regexp { return regexp.MustCompile(`^[\pL\pN_][\pL\pN_.+ -]*$`) }

// ErrAlive is returned for a run whose orchestrator is still there.
var ErrAlive = errors.New("it is still running")

// Info describes a run. A run killed in its first instant has only a Name.
type Info struct {
	Name    string    `json:"name"`
	ID      string    `json:"id"`  // unique, while a name may be used again
	PID     int       `json:"pid"` // the orchestrator; it means something only while Alive
	Started time.Time `json:"started"`
}

// Dir is the state folder of one run.
type Dir struct {
	Info
	path string
	lock *os.File // held by the process that created the run
}

// Create makes the folder of a new run, which is alive until Close or the end
// of this process. What a dead run of the same name left is swept first.
func Create(ctx context.Context, name string) (*Dir, error) {
	if !validName().MatchString(name) || len(name) > 200 {
		return nil, fmt.Errorf("%q cannot name a run; pass --name with letters, digits, dots and dashes", name)
	}
	root, err := makeRoot()
	if err != nil {
		return nil, err
	}
	id := make([]byte, 6)
	rand.Read(id)
	d := &Dir{
		Info: Info{Name: name, ID: hex.EncodeToString(id), PID: os.Getpid(), Started: time.Now()},
		path: filepath.Join(root, name+suffix),
	}
	err = d.claim()
	if errors.Is(err, fs.ErrExist) {
		var old *Dir
		if old, err = Find(name); err == nil {
			err = Sweep(ctx, old)
		}
		if err == nil || errors.Is(err, ErrNone) {
			err = d.claim()
		}
	}
	switch {
	case errors.Is(err, ErrAlive) || errors.Is(err, fs.ErrExist):
		return nil, fmt.Errorf("a run named %q exists and %w; pass another --name, or stop it with `testbed down --name %q`", name, ErrAlive, name)
	case err != nil:
		return nil, fmt.Errorf("create the state of run %q: %w", name, err)
	}
	return d, nil
}

// claim makes the run's folder, or fails with fs.ErrExist if the name is taken.
func (d *Dir) claim() error {
	unlock, err := lockRoot(filepath.Dir(d.path))
	if err != nil {
		return err
	}
	defer unlock()
	if err := os.Mkdir(d.path, 0o700); err != nil {
		return err
	}
	if err := d.fill(); err != nil {
		if d.lock != nil {
			d.lock.Close()
		}
		return errors.Join(err, os.RemoveAll(d.path))
	}
	return nil
}

func (d *Dir) fill() (err error) {
	if d.lock, err = os.OpenFile(d.Path(lockFile), os.O_RDWR|os.O_CREATE, 0o600); err != nil {
		return err
	}
	if err := lockByte(d.lock, aliveByte); err != nil {
		return err
	}
	info, err := json.Marshal(d.Info)
	if err != nil {
		return err
	}
	if err := os.WriteFile(d.Path(infoFile), info, 0o600); err != nil {
		return err
	}
	if err := os.Mkdir(d.Shared(), 0o755); err != nil {
		return err
	}
	// Daemons in nodes drop to other users and must still resolve names, whatever the umask.
	return os.Chmod(d.Shared(), 0o755)
}

// Path returns the path of a file in the run's folder, which only the run's
// owner can enter and no node can see.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// Shared returns the folder that every node sees, read-only.
func (d *Dir) Shared() string { return d.Path("shared") }

// Labels returns the labels for all that the run makes in Docker.
func (d *Dir) Labels() map[string]string {
	return map[string]string{Label: d.ID, "testbed.name": d.Name}
}

// Close ends a run that this process created: it removes whatever the run
// still has, and the folder. If that fails, the folder stays for a later Sweep.
func (d *Dir) Close() error {
	if d.lock == nil {
		return nil
	}
	err := d.sweep(context.Background())
	d.lock.Close()
	d.lock = nil
	return err
}
