package execio

import (
	"strings"
	"sync"
)

const tailBytes = 400

// Tail keeps the end of a command's output, for an error message. It is safe for concurrent use.
type Tail struct {
	mu   sync.Mutex
	last []byte
}

func (t *Tail) Write(data []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last = append(t.last, data[max(0, len(data)-tailBytes):]...)
	t.last = t.last[max(0, len(t.last)-tailBytes):]
	return len(data), nil
}

// String returns the text as one line.
func (t *Tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.Join(strings.Fields(strings.ToValidUTF8(string(t.last), "")), " ")
}
