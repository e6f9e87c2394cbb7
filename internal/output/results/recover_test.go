package results

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

func copyOf(t testing.TB, dir string) string {
	t.Helper()
	to := t.TempDir()
	check(t, os.CopyFS(to, os.DirFS(dir)))
	return to
}

func write(t testing.TB, dir, name, text string) {
	t.Helper()
	check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o666))
}

// A kill may cut tasks.csv anywhere after the last checkpoint.
func TestKillAtAnyByte(t *testing.T) {
	w, tasks := create(t), sampleTasks()
	check(t, w.Task(tasks[0]))
	check(t, w.Add(record.Battery{Node: "sat-0-0", At: time.Minute, PeakDoDPct: 30}))
	open := []record.Task{
		{ID: 2, Source: "sat-0-0", Created: at(10), Deadline: at(310)},
		{ID: 3, Source: "sat-0-0", Created: at(10), Deadline: at(20)},
	}
	check(t, w.Checkpoint(time.Minute, open, record.Fidelity{OK: true}))
	killed := copyOf(t, w.Dir())
	must(w.Close(End{}))

	kept, later := read(t, killed, tasksFile), string(row{}.task(tasks[1]).task(tasks[4]))
	first := strings.Index(later, "\n") + 1
	for _, cut := range []int{0, 1, first / 2, first - 1, first, first + 1, len(later) - 9, len(later) - 1, len(later)} {
		dir := copyOf(t, killed)
		write(t, dir, tasksFile, kept+later[:cut])
		write(t, dir, slotsFile, slotsHeader+"1,3,2.5,0\n2,")
		write(t, dir, temporaryName(summaryFile), "{")
		want := Tasks{Created: 3, OnTime: 1, Late: 1, Pending: 1, MissedPct: 33.333, PendingPct: 33.333, TooShort: true, EnoughDurationS: 3600}
		if cut == len(later) {
			want = Tasks{Created: 4, OnTime: 2, Late: 1, Failed: 1, MissedPct: 50}
		} else if cut >= first {
			want = Tasks{Created: 3, OnTime: 2, Late: 1, MissedPct: 33.333}
		}
		for _, state := range []State{Running, Failed, Failed} {
			folder, err := Open(dir)
			check(t, err)
			s := folder.Summary
			if s.State != state || s.Fidelity.OK || len(s.Fidelity.Flaws) != 1 || s.TimeS != 60 || s.DoD.MaxPct != 30 {
				t.Errorf("cut at %d, want %s: %+v", cut, state, s)
			}
			equal(t, "tasks", s.Tasks, want)
			check(t, folder.Tasks(func(record.Task) {}))
			check(t, Read(folder, func(record.Slot) {}))
			check(t, Recover(dir))
		}
		equal(t, "rows", strings.Count(read(t, dir, tasksFile), "\n")-1, want.Created)
		equal(t, "slots", read(t, dir, slotsFile), slotsHeader+"1,3,2.5,0\n")
		equal(t, "files left", len(must(os.ReadDir(dir))), 8)
	}
}

func TestKillRightAfterCreate(t *testing.T) {
	w := create(t)
	killed := copyOf(t, w.Dir())
	must(w.Close(End{}))
	check(t, Recover(killed))
	if s := must(Open(killed)).Summary; s.State != Failed || s.Fidelity.OK || s.Tasks.Created != 0 {
		t.Errorf("%+v", s)
	}
}

func TestRecoverLeavesOtherFoldersAlone(t *testing.T) {
	dir, _ := sampleRun(t)
	before := read(t, dir, summaryFile)
	check(t, Recover(dir))
	equal(t, "summary", read(t, dir, summaryFile), before)
	check(t, Recover(filepath.Join(dir, "gone")))
}
