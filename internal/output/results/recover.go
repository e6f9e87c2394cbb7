package results

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// checkpoint is checkpoint.json, which only an unfinished run has.
type checkpoint struct {
	At   record.Time   `json:"time_s"`
	Open []record.Task `json:"open"`
}

var unfinished = record.Flaw{
	Cause:  "the run has not ended: it is still going, or it was killed",
	Advice: "wait for its end; after a kill, `testbed down` closes the results",
}

var errKilled = errors.New("the process was killed; tasks created after time_s may be missing")

func distrust(fidelity record.Fidelity, flaw record.Flaw) record.Fidelity {
	fidelity.OK = false
	fidelity.Flaws = append(slices.Clip(fidelity.Flaws), flaw)
	return fidelity
}

func (s *Summary) fail(cause error) {
	s.State, s.Error = Failed, cause.Error()
	s.Fidelity = distrust(s.Fidelity, record.Flaw{Cause: "the run failed: " + s.Error, Advice: "remove the cause and run it again"})
}

func diskAdvice(err error) string {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return "; free some space, or give --out a folder on another disk"
	}
	return ""
}

// Recover closes the results of a run whose process is dead: it cuts off torn
// lines, adds the tasks that were open, and marks the run as failed. It leaves
// alone a folder that is closed or has no results, and may be repeated after a kill.
func Recover(dir string) error {
	if err := salvage(dir, errKilled); err != nil {
		return fmt.Errorf("close the results in %s: %w%s", dir, err, diskAdvice(err))
	}
	return nil
}

func salvage(dir string, cause error) error {
	summary, err := ReadSummary(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if summary.State == Running {
		if err := closeUnfinished(dir, cause); err != nil {
			return err
		}
	}
	for _, name := range []string{checkpointFile, temporaryName(checkpointFile), temporaryName(summaryFile), temporaryName(satellitesFile)} {
		if _, err := os.Lstat(filepath.Join(dir, name)); err == nil {
			if err := os.Remove(filepath.Join(dir, name)); err != nil {
				return err
			}
		}
	}
	return nil
}

func closeUnfinished(dir string, cause error) error {
	for _, name := range append(tableFiles(), eventsFile) {
		path := filepath.Join(dir, name)
		length, err := wholeLines(path)
		if err == nil {
			err = os.Truncate(path, length)
		}
		if err != nil {
			return err
		}
	}
	results, err := Open(dir)
	if err != nil {
		return err
	}
	var rows row
	for _, task := range results.open {
		rows = rows.task(task)
	}
	file, err := os.OpenFile(filepath.Join(dir, tasksFile), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(rows)
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	summary := results.Summary
	summary.Fidelity.Flaws = slices.DeleteFunc(summary.Fidelity.Flaws, func(flaw record.Flaw) bool { return flaw == unfinished })
	summary.fail(cause)
	return saveSummary(dir, summary)
}

// wholeLines returns the length of a file up to its last newline.
func wholeLines(path string) (int64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	block := make([]byte, 4096)
	for end := info.Size(); end > 0; end -= int64(len(block)) {
		block = block[:min(end, int64(len(block)))]
		start := end - int64(len(block))
		if _, err := file.ReadAt(block, start); err != nil {
			return 0, err
		}
		if i := bytes.LastIndexByte(block, '\n'); i >= 0 {
			return start + int64(i) + 1, nil
		}
	}
	return 0, nil
}
