package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"text/tabwriter"
	"time"

	"golang.org/x/term"
)

// plainInterval is the time between lines of progress where there is no
// terminal. It keeps a log short, and still shows that a long stage moves.
const plainInterval = 15 * time.Second

func printJSON[T any](w io.Writer, value T) error {
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

func printWarnings(w io.Writer, warnings ...string) {
	for _, warning := range warnings {
		fmt.Fprintln(w, "warning:", warning)
	}
}

func newTable(w io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(w, 0, 0, 2, ' ', 0) }

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// every calls show at each interval. stop returns once the last call is over.
func every(interval time.Duration, show func()) (stop func()) {
	quit := make(chan struct{})
	go func() {
		for ticks := time.Tick(interval); ; {
			select {
			case <-quit:
				return
			case <-ticks:
				show()
			}
		}
	}()
	return func() { quit <- struct{}{} }
}
