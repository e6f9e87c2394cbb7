package results

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/phoenix-testbed/testbed/internal/record"
)

// Events calls visit for each line of events.jsonl.
func (r *Results) Events(visit func(record.Event)) error {
	path := filepath.Join(r.Dir, eventsFile)
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	// A line holds a whole answer, which may be too long for a bufio.Scanner.
	lines := bufio.NewReader(file)
	for number := 1; ; number++ {
		line, err := lines.ReadBytes('\n')
		last := errors.Is(err, io.EOF)
		switch {
		case r.Stop:
			return ErrStopped
		case err != nil && !last:
			return err
		case last && r.Summary.State == Running:
			return nil // the run has not finished writing this line
		}
		if len(bytes.TrimSpace(line)) > 0 {
			var event record.Event
			if err := json.Unmarshal(line, &event); err != nil {
				return fmt.Errorf("%s:%d: %w; restore the file as the run wrote it", path, number, err)
			}
			visit(event)
		}
		if last {
			return nil
		}
	}
}
