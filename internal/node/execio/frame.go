package execio

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"sync"
)

// A frame is one byte of kind, four of length, and the body.
type kind byte

const (
	kindStart  kind = iota + 1 // to the node: a startRequest
	kindStdin                  // to the node: input, or its end when empty
	kindResize                 // to the node: a Size
	kindTaken                  // from the node: one frame of input was read
	kindStdout
	kindStderr
	kindEnd // from the node: an exitStatus
)

const (
	headerBytes = 5
	chunkBytes  = 64 << 10
	// maxBodyBytes is above the kernel's usual limit on a command line.
	maxBodyBytes = 8 << 20
	// stdinWindow is how many frames of input may be unread. Without a window,
	// a program that ignores its input would block the stream, and with it
	// resizes and the notice that the client has gone.
	stdinWindow = 16
)

type startRequest struct {
	// Arguments are bytes, because JSON would rewrite a file name that is not UTF-8.
	Args  [][]byte `json:"args"`
	Env   [][]byte `json:"env"`
	Stdin bool     `json:"stdin"`
	TTY   bool     `json:"tty"`
	Size  Size     `json:"size"`
}

type exitStatus struct {
	Code  int    `json:"code"`
	Error string `json:"error,omitempty"`
}

// stream allows one reader and any number of senders.
type stream struct {
	conn    io.ReadWriter
	sending sync.Mutex
}

func (s *stream) send(k kind, body []byte) error {
	frame := make([]byte, headerBytes, headerBytes+len(body))
	frame[0] = byte(k)
	binary.BigEndian.PutUint32(frame[1:], uint32(len(body)))
	s.sending.Lock()
	defer s.sending.Unlock()
	_, err := s.conn.Write(append(frame, body...))
	return err
}

func sendJSON[T startRequest | exitStatus | Size](s *stream, k kind, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return s.send(k, body)
}

func (s *stream) receive() (kind, []byte, error) {
	var header [headerBytes]byte
	if _, err := io.ReadFull(s.conn, header[:]); err != nil {
		return 0, nil, err
	}
	length := binary.BigEndian.Uint32(header[1:])
	if length > maxBodyBytes {
		return 0, nil, fmt.Errorf("a frame of %d bytes is above the limit of %d", length, maxBodyBytes)
	}
	body := make([]byte, length)
	_, err := io.ReadFull(s.conn, body)
	return kind(header[0]), body, err
}

// frameWriter sends what is written to it as frames of one kind.
type frameWriter struct {
	stream *stream
	kind   kind
}

func (w frameWriter) Write(data []byte) (int, error) {
	for sent := 0; sent < len(data); sent += chunkBytes {
		if err := w.stream.send(w.kind, data[sent:min(sent+chunkBytes, len(data))]); err != nil {
			return sent, err
		}
	}
	return len(data), nil
}

func convert[To, From string | []byte](items []From) []To {
	var converted []To
	for _, item := range items {
		converted = append(converted, To(item))
	}
	return converted
}
