package results

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// ErrExists means that the folder for the results already holds something.
var ErrExists = errors.New("results are never overwritten; give --out a new or empty folder")

// DefaultDir returns a path below runs/ that is not taken yet.
func DefaultDir(name string, now time.Time) string {
	base := filepath.Join("runs", name+"-"+now.UTC().Format("20060102-150405"))
	dir := base
	for n := 2; ; n++ {
		if _, err := os.Lstat(dir); err != nil {
			return dir
		}
		dir = fmt.Sprintf("%s-%d", base, n)
	}
}

// CheckFree returns ErrExists if Create would refuse dir for what is there.
func CheckFree(dir string) error {
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case !info.IsDir():
		return fmt.Errorf("%s is a file: %w", dir, ErrExists)
	}
	entries, err := os.ReadDir(dir)
	if len(entries) > 0 {
		return fmt.Errorf("%s is not empty: %w", dir, ErrExists)
	}
	return err
}

// stream is a file that grows as the run goes.
type stream struct {
	file *os.File
	*bufio.Writer
}

// createStream fails if the file exists, which settles a race of two runs for one folder.
func createStream(dir, name, header string) (*stream, error) {
	file, err := os.OpenFile(filepath.Join(dir, name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s is not empty: %w", dir, ErrExists)
	}
	if err != nil {
		return nil, err
	}
	if _, err := file.WriteString(header); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &stream{file, bufio.NewWriterSize(file, 64<<10)}, nil
}

func temporaryName(name string) string { return "." + name + ".new" }

// replace changes a file in one step, so that a kill leaves the old or the new.
func replace(dir, name string, data []byte) error {
	temporary := filepath.Join(dir, temporaryName(name))
	err := os.WriteFile(temporary, data, 0o666)
	if err == nil {
		err = os.Rename(temporary, filepath.Join(dir, name))
	}
	if err != nil {
		_ = os.Remove(temporary)
	}
	return err
}

func saveSummary(dir string, summary Summary) error {
	data, err := json.MarshalIndent(summary, "", "  ")
	if err != nil {
		return err
	}
	return replace(dir, summaryFile, append(data, '\n'))
}

func saveSatellites(dir string, satellites []Satellite) error {
	rows := row(satellitesHeader)
	for _, satellite := range satellites {
		rows = rows.satellite(satellite)
	}
	return replace(dir, satellitesFile, rows)
}
