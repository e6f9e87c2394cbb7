//go:build linux

package statedir

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// slowEngine imitates an engine that is still creating a container: the name
// is taken, but the container appears only after a few more requests. It also
// lists a container that it does not have.
type slowEngine struct {
	sync.Mutex
	label     string
	countdown int
	objects   map[string]bool // by path
}

func (e *slowEngine) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	e.Lock()
	defer e.Unlock()
	if e.countdown--; e.countdown == 0 {
		e.objects["/containers/late"] = true
	}
	path := strings.TrimPrefix(r.URL.Path, "/v1.41")
	w.Header().Set("Api-Version", "1.41")
	switch {
	case path == "/_ping":
	case path == "/info":
		fmt.Fprint(w, `{"Swarm": {"LocalNodeState": "active"}}`)
	case path == "/containers/create":
		w.WriteHeader(http.StatusConflict)
	case path == "/containers/ghost":
		w.WriteHeader(http.StatusNotFound)
	case r.Method == http.MethodDelete:
		delete(e.objects, path)
	case strings.Contains(r.URL.Query().Get("filters"), e.label):
		list := []map[string]string{}
		if path == "/containers/json" {
			list = append(list, map[string]string{"ID": "ghost"})
		}
		for object := range e.objects {
			if kind, id := filepath.Split(object); strings.HasPrefix(path+"/", kind) {
				list = append(list, map[string]string{"ID": id})
			}
		}
		_ = json.NewEncoder(w).Encode(list)
	case e.objects[strings.TrimSuffix(path, "/json")]:
		fmt.Fprint(w, "{}")
	default:
		w.WriteHeader(http.StatusNotFound)
	}
}

func TestSweepAwaitsCreationAndSurvivesAnAbsentOrConfusedEngine(t *testing.T) {
	useRoot(t)
	folder, err := os.MkdirTemp("", "engine")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(folder)
	socket := filepath.Join(folder, "sock")
	d := create(t, "one")
	err = errors.Join(d.NoteEngine("unix://"+socket), d.NoteSwarm("unix://"+socket),
		d.NoteCreating("early", "image"), d.NoteCreating("late", "image"), d.NoteAnswered("early"))
	if err != nil {
		t.Fatal(err)
	}
	crash(t, d)

	if err := Sweep(t.Context(), d); err == nil || !strings.Contains(err.Error(), "testbed down") {
		t.Fatalf("with no engine: %v", err)
	}
	if d, err = Find("one"); err != nil {
		t.Fatalf("a failed sweep lost the run: %v", err)
	}

	listener, err := net.Listen("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	engine := &slowEngine{label: Label + "=" + d.ID, countdown: 12,
		objects: map[string]bool{"/containers/early": true, "/services/worker": true, "/secrets/key": true}}
	server := &http.Server{Handler: engine}
	defer server.Close()
	go func() { _ = server.Serve(listener) }()
	if err := Sweep(t.Context(), d); err != nil {
		t.Fatal(err)
	}
	engine.Lock()
	defer engine.Unlock()
	if engine.countdown > 0 || len(engine.objects) > 0 {
		t.Errorf("the sweep ended %d requests before the container appeared, and left %v", engine.countdown, engine.objects)
	}
}
