//go:build linux

package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/node/measure"
	"github.com/phoenix-testbed/testbed/internal/node/payload"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/satellite/onboard"
)

// arrival is a payload or result on its way in. It outlives its connection, so
// that a sender can resume, or learn a verdict that it missed.
type arrival struct {
	// Guarded by inbox.mu.
	conn   *net.TCPConn // the latest, or nil
	expiry time.Time

	// turn is held by the connection that is being read, and guards the rest.
	turn     sync.Mutex
	job      *job
	received int64
	sum      uint32
	verdict  wire.Message // nil until all has arrived or it is refused
}

type inbox struct {
	mu       sync.Mutex
	arrivals map[uint64]*arrival // by the job's seed
}

// open returns the arrival for a job, and breaks off any older connection to it.
func (in *inbox) open(j *job, conn *net.TCPConn) *arrival {
	in.mu.Lock()
	defer in.mu.Unlock()
	now := time.Now()
	for key, old := range in.arrivals {
		if old.conn == nil && now.After(old.expiry) {
			old.abandon()
			delete(in.arrivals, key)
		}
	}
	if in.arrivals == nil {
		in.arrivals = map[uint64]*arrival{}
	}
	found := in.arrivals[j.seed()]
	if found == nil {
		found = &arrival{job: j}
		in.arrivals[j.seed()] = found
	} else if found.conn != nil {
		found.conn.Close()
	}
	found.conn = conn
	return found
}

func (in *inbox) close(found *arrival, conn *net.TCPConn, keep time.Duration) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if found.conn == conn {
		found.conn, found.expiry = nil, time.Now().Add(keep)
	}
}

// clear forgets everything. An arrival that is being read abandons itself,
// since the node's life has ended.
func (in *inbox) clear() {
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, old := range in.arrivals {
		if old.conn == nil {
			old.abandon()
		}
	}
	in.arrivals = nil
}

func (r *arrival) abandon() {
	r.turn.Lock()
	defer r.turn.Unlock()
	if r.verdict == nil {
		r.job.release()
	}
}

func (a *agent) serveStream(conn *net.TCPConn) {
	opening, _ := wire.ReadFrame(conn)
	switch m := opening.(type) {
	case *wire.Offer:
		a.receive(conn, m)
	case *wire.Flood:
		measure.Drain(conn, m)
	}
}

func (a *agent) receive(conn *net.TCPConn, offer *wire.Offer) {
	life := a.alive()
	if life.Err() != nil || offer.SizeBytes < 0 {
		return
	}
	defer context.AfterFunc(life, func() { conn.Close() })()
	r := a.inbox.open(&job{Offer: *offer, life: life}, conn)
	verdict := a.resume(conn, r, offer.Again)
	// A sender may try until the task's deadline.
	a.inbox.close(r, conn, a.pace.Wall(offer.Task.Deadline-offer.Task.Created+stall+2*patience))
	if life.Err() != nil {
		r.abandon()
	}
	if verdict == nil {
		return
	}
	// Closing with data unread would reset the connection and could lose the verdict.
	if _, err := conn.Write(wire.AppendFrame(nil, verdict)); err == nil {
		_ = conn.SetReadDeadline(time.Now().Add(a.pace.Wall(stall)))
		_, _ = io.CopyN(io.Discard, conn, max(offer.SizeBytes, 1))
	}
}

// resume takes what one connection brings, and returns the verdict if there is one.
func (a *agent) resume(conn *net.TCPConn, r *arrival, again bool) wire.Message {
	r.turn.Lock()
	defer r.turn.Unlock()
	if _, refused := r.verdict.(*wire.Refusal); refused {
		return r.verdict
	}
	if again {
		if _, err := conn.Write(wire.AppendFrame(nil, &wire.Resume{Offset: r.received})); err != nil {
			return nil
		}
	} else if r.received > 0 {
		return nil // a first connection that its successor has overtaken
	}
	if r.verdict != nil {
		return r.verdict
	}

	j := r.job
	// The processor may have to ask the hub for a forecast, and reading must not wait for that.
	forProcessor := a.isSatellite() && !j.Result
	if forProcessor {
		a.later(j.life, func(sat *onboard.Satellite) { sat.Expect(j.Task.Task) })
	}
	err := a.read(conn, r)
	lastByte := time.Now()
	if err == nil {
		r.verdict = &wire.Done{}
		a.inOrder.add(func() { a.arrived(j, lastByte) })
		return r.verdict
	}
	if forProcessor {
		a.later(j.life, func(sat *onboard.Satellite) { sat.Forget(j.Task.ID) })
	}
	if errors.As(err, new(permanent)) {
		r.verdict = &wire.Refusal{Reason: err.Error()}
		j.release()
	}
	return r.verdict
}

func (a *agent) later(life context.Context, use func(*onboard.Satellite)) {
	a.inOrder.add(func() {
		if life.Err() == nil {
			_ = a.withSatellite(use) // it fails only once the run is over
		}
	})
}

// read takes and checks the rest of the bytes. Only a file's are stored.
func (a *agent) read(conn *net.TCPConn, r *arrival) (err error) {
	j := r.job
	if !j.File {
		pattern, err := payload.NewPattern(j.seed(), j.SizeBytes)
		if err != nil {
			return permanent{err}
		}
		defer pattern.Close()
		return payload.Receive(conn, j.SizeBytes-r.received, func(data []byte) error {
			if !pattern.Matches(data, r.received) {
				return permanent{fmt.Errorf("it is damaged after byte %d", r.received)}
			}
			r.received += int64(len(data))
			return nil
		})
	}

	if j.file == nil {
		if j.file, err = a.spool(); err != nil {
			return permanent{err}
		}
	}
	err = payload.Receive(conn, j.SizeBytes-r.received, func(data []byte) error {
		if _, err := j.file.Write(data); err != nil {
			return permanent{err}
		}
		r.sum = payload.Sum(r.sum, data)
		r.received += int64(len(data))
		return nil
	})
	if err == nil && r.sum != j.Sum {
		return permanent{errors.New("it is damaged: its CRC differs from the sender's")}
	}
	return err
}

// arrived deals with a job whose bytes are all here and checked.
func (a *agent) arrived(j *job, lastByte time.Time) {
	run, _ := a.runClock() // it fails only once the run is over
	event := func(step record.Step) { a.report(record.TaskEvent{ID: j.Task.ID, Step: step, At: run.At(lastByte)}) }
	switch {
	case j.Result:
		if j.File {
			a.keepResult(j.Task.ID, j.file)
		}
		j.release()
		event(record.StepDelivered)
	case a.isSatellite():
		event(record.StepReceived)
		a.enqueue(j)
	default:
		j.release()
		event(record.StepReceived)
		event(record.StepFinished)
	}
}
