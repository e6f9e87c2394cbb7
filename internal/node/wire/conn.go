package wire

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
)

const (
	maxFrame   = 16 << 20
	maxBacklog = 64 << 20 // a peer that leaves this much unread is taken for dead
)

// ErrClosed is the answer to a call on a connection that has ended.
var ErrClosed = errors.New("the control connection has closed")

// AppendFrame encodes a message for a stream.
func AppendFrame(buffer []byte, m Message) []byte { return appendFrame(buffer, notice, 0, m) }

// ReadFrame reads one message from a stream, and nothing after it.
func ReadFrame(r io.Reader) (Message, error) {
	_, _, m, err := readFrame(r)
	return m, err
}

type role byte

const (
	notice role = iota
	question
	answer
	withdrawal
)

// A frame is the length of its message, its role, the number of the call that
// it belongs to, and the message.
const headerSize = 4 + 1 + 4

func appendFrame(buffer []byte, r role, call uint32, m Message) []byte {
	start := len(buffer)
	buffer = Append(binary.BigEndian.AppendUint32(append(buffer, 0, 0, 0, 0, byte(r)), call), m)
	binary.BigEndian.PutUint32(buffer[start:], uint32(len(buffer)-start-headerSize))
	return buffer
}

func readFrame(r io.Reader) (role, uint32, Message, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, 0, nil, err
	}
	size := binary.BigEndian.Uint32(header[:])
	if size > maxFrame {
		return 0, 0, nil, errMalformed
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return 0, 0, nil, err
	}
	m, err := Decode(body)
	return role(header[4]), binary.BigEndian.Uint32(header[5:]), m, err
}

// Handler is one end of a control connection.
type Handler interface {
	// Notice is called for each one-way message, in order. No answer can
	// arrive while it runs, so it must not wait for one.
	Notice(m Message)
	// Answer runs in a goroutine of its own. Its context ends when the caller
	// gives up or the connection closes.
	Answer(ctx context.Context, m Message) (Message, error)
}

// Conn is the control connection between an agent and its hub. Either end may
// send notices and make calls. It is safe for concurrent use.
type Conn struct {
	stream net.Conn
	work   sync.WaitGroup

	mu        sync.Mutex
	closed    bool
	writing   bool
	backlog   []byte
	lastCall  uint32
	waiting   map[uint32]chan Message
	answering map[uint32]context.CancelFunc
}

// NewConn wraps a stream. The caller must run Serve, which closes it.
func NewConn(stream net.Conn) *Conn {
	return &Conn{stream: stream, waiting: map[uint32]chan Message{}, answering: map[uint32]context.CancelFunc{}}
}

// Close makes Serve return.
func (c *Conn) Close() { c.stream.Close() }

// Send queues a notice. It never waits, so a stuck peer cannot hold up the sender.
func (c *Conn) Send(m Message) { c.send(notice, 0, m) }

func (c *Conn) send(r role, call uint32, m Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return
	}
	if len(c.backlog) > maxBacklog {
		c.Close()
		return
	}
	c.backlog = appendFrame(c.backlog, r, call, m)
	if !c.writing {
		c.writing = true
		c.work.Go(c.flush)
	}
}

func (c *Conn) flush() {
	for {
		c.mu.Lock()
		batch := c.backlog
		c.backlog, c.writing = nil, len(batch) > 0
		c.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		if _, err := c.stream.Write(batch); err != nil {
			c.Close()
		}
	}
}

// Call asks a question and waits for an answer of type R.
func Call[R Message](ctx context.Context, c *Conn, m Message) (R, error) {
	var none R
	reply, err := c.call(ctx, m)
	if err != nil {
		return none, err
	}
	if refusal, ok := reply.(*Refusal); ok {
		return none, errors.New(refusal.Reason)
	}
	typed, ok := reply.(R)
	if !ok {
		return none, fmt.Errorf("got %T in answer to %T", reply, m)
	}
	return typed, nil
}

func (c *Conn) call(ctx context.Context, m Message) (Message, error) {
	replies := make(chan Message, 1)
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return nil, ErrClosed
	}
	c.lastCall++
	call := c.lastCall
	c.waiting[call] = replies
	c.mu.Unlock()

	c.send(question, call, m)
	select {
	case reply, ok := <-replies:
		if !ok {
			return nil, ErrClosed
		}
		return reply, nil
	case <-ctx.Done():
		c.mu.Lock()
		delete(c.waiting, call)
		c.mu.Unlock()
		c.send(withdrawal, call, &Done{})
		return nil, ctx.Err()
	}
}

// Serve reads until the connection ends, waits for the answers under way, and
// returns the cause: io.EOF if the other end closed it.
func (c *Conn) Serve(handler Handler) error {
	ctx, cancel := context.WithCancel(context.Background())
	err := c.read(ctx, handler)
	cancel()
	c.Close()
	c.mu.Lock()
	c.closed = true
	for call, replies := range c.waiting {
		close(replies)
		delete(c.waiting, call)
	}
	c.mu.Unlock()
	c.work.Wait()
	return err
}

func (c *Conn) read(ctx context.Context, handler Handler) error {
	for {
		r, call, m, err := readFrame(c.stream)
		if err != nil {
			return err
		}
		if r == notice {
			handler.Notice(m)
			continue
		}
		c.mu.Lock()
		switch r {
		case question:
			asked, cancel := context.WithCancel(ctx)
			c.answering[call] = cancel
			c.work.Go(func() {
				defer cancel()
				c.respond(asked, handler, call, m)
			})
		case answer:
			if replies, ok := c.waiting[call]; ok {
				replies <- m
				delete(c.waiting, call)
			}
		case withdrawal:
			if cancel, ok := c.answering[call]; ok {
				cancel()
			}
		}
		c.mu.Unlock()
	}
}

func (c *Conn) respond(ctx context.Context, handler Handler, call uint32, m Message) {
	reply, err := handler.Answer(ctx, m)
	if err != nil {
		reply = &Refusal{Reason: err.Error()}
	}
	c.mu.Lock()
	delete(c.answering, call)
	c.mu.Unlock()
	c.send(answer, call, reply)
}
