package results

import (
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/record"
)

func described(t *testing.T, s Summary) string {
	t.Helper()
	var text strings.Builder
	check(t, Describe(&text, s))
	return text.String()
}

func TestPendingTasksAreNeverReadAsMet(t *testing.T) {
	for _, c := range []struct {
		ran           time.Duration
		late, pending int // of 100
		want          string
	}{
		{5 * time.Minute, 0, 93, "too short to judge: 93.0 % of the tasks are still pending, so 0 to 93 % miss their deadline; let it run for 1h\n"},
		{time.Minute, 0, 2, "too short to judge: 2.0 % of the tasks are still pending, so 0 to 2 % miss their deadline; let it run for 1h\n"},
		{2 * time.Hour, 5, 11, "too short to judge: 11.0 % of the tasks are still pending, so 5 to 16 % miss their deadline; use --duration 4h\n"},
		{time.Hour, 74, 8, "74.00 % missed, and 8.0 % still pending\n"},
		{time.Minute, 0, 0, "0.00 % missed\n"},
	} {
		w := create(t)
		for i := range 100 {
			task := record.Task{ID: uint64(i), Created: at(0), Deadline: at(300), Status: record.OnTime}
			if i < c.late {
				task.Status = record.Late
			} else if i < c.late+c.pending {
				task.Status = record.Pending
			}
			check(t, w.Task(task))
		}
		if text := described(t, must(w.Close(End{At: c.ran}))); !strings.Contains(text, "Deadlines   "+c.want) {
			t.Errorf("want %q in\n%s", c.want, text)
		}
	}
}

func TestAnOlderSummaryIsCompletedFromItsRows(t *testing.T) {
	folder := must(Open(fixture))
	text := described(t, folder.Summary)
	if !strings.Contains(text, "too short to judge") || !strings.Contains(text, "95th percentile 20.0 %, over 3 transfers") {
		t.Errorf("from summary.json alone:\n%s", text)
	}
	check(t, folder.Tasks(func(record.Task) {}))
	_, now := sampleRun(t)
	equal(t, "tasks", folder.Summary.Tasks, now.Tasks)
	equal(t, "prediction", folder.Summary.Prediction, now.Prediction)
	if text := described(t, now); !strings.Contains(text, "median error 10.0 %, 95th percentile 20.0 %, worst 20.0 %") || !strings.Contains(text, "1.25 times") {
		t.Errorf("the tail is missing from\n%s", text)
	}
}
