//go:build linux

package statedir

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
)

// A journalEntry is written before the thing that it names is made.
type journalEntry struct {
	Engine   string `json:"engine,omitempty"`
	Clear    bool   `json:"engine_clear,omitempty"`
	Swarm    string `json:"swarm,omitempty"`
	Cgroup   string `json:"cgroup,omitempty"`
	Creating string `json:"creating,omitempty"`
	Image    string `json:"image,omitempty"`
	Answered string `json:"answered,omitempty"`
}

// NoteEngine records that the run is about to create containers, with its
// Labels, on the Docker engine at host.
func (d *Dir) NoteEngine(host string) error { return d.note(journalEntry{Engine: host}) }

// NoteEngineClear records that the engine holds nothing of the run any more.
func (d *Dir) NoteEngineClear() error { return d.note(journalEntry{Clear: true}) }

// NoteSwarm records that the run is about to create services and secrets,
// with its Labels, through the Swarm manager at host.
func (d *Dir) NoteSwarm(host string) error { return d.note(journalEntry{Swarm: host}) }

// NoteCgroup records that the run is about to create the cgroup at path.
func (d *Dir) NoteCgroup(path string) error { return d.note(journalEntry{Cgroup: path}) }

// NoteCreating records a request to create a container. The engine carries
// it out even if this process dies before NoteAnswered.
func (d *Dir) NoteCreating(name, image string) error {
	return d.note(journalEntry{Creating: name, Image: image})
}

// NoteAnswered records that the engine answered the request for a container.
func (d *Dir) NoteAnswered(name string) error { return d.note(journalEntry{Answered: name}) }

func (d *Dir) note(e journalEntry) error {
	line, err := json.Marshal(e)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(d.Path(journalFile), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err == nil {
		// The line break comes first, so that a line cut short by a full disk spoils no other.
		_, err = file.Write(append([]byte{'\n'}, line...))
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		return fmt.Errorf("record the run's state: %w", err)
	}
	return nil
}

// resources is what a journal says may still exist.
type resources struct {
	engine, swarm string
	cgroups       []string
	unanswered    map[string]string // image by container name
}

func (d *Dir) readJournal() (resources, error) {
	m := resources{unanswered: map[string]string{}}
	text, err := os.ReadFile(d.Path(journalFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return m, err
	}
	for line := range bytes.Lines(text) {
		var e journalEntry
		switch {
		case json.Unmarshal(line, &e) != nil: // a line cut short: what it names was never made
		case e.Engine != "":
			m.engine = e.Engine
		case e.Clear:
			m.engine = ""
			clear(m.unanswered)
		case e.Swarm != "":
			m.swarm = e.Swarm
		case e.Cgroup != "":
			m.cgroups = append(m.cgroups, e.Cgroup)
		case e.Creating != "":
			m.unanswered[e.Creating] = e.Image
		case e.Answered != "":
			delete(m.unanswered, e.Answered)
		}
	}
	return m, nil
}
