//go:build linux

package agent

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/phoenix-testbed/testbed/internal/clock"
	"github.com/phoenix-testbed/testbed/internal/node/payload"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
)

// In scenario time.
const (
	// stall is the silence that breaks a connection. TCP rides out a shorter
	// one, such as a change of route, by itself.
	stall = 4 * time.Second
	// patience is how long after that a sender tries to reach the same destination.
	patience = 10 * time.Second

	firstPause = 20 * time.Millisecond
	lastPause  = time.Second
)

var errUnreachable = errors.New("could not be reached")

// permanent marks an error that another attempt would not cure.
type permanent struct{ error }

// transfer is one job on its way to one destination.
type transfer struct {
	*job
	to      wire.Peer
	pattern *payload.Pattern
	begun   bool
}

// deliver sends a job's bytes, and returns once the destination has checked
// them. A broken connection is resumed where the receiver's data ends.
func (a *agent) deliver(j *job, to wire.Peer) (err error) {
	t := &transfer{job: j, to: to}
	if !j.File {
		if t.pattern, err = payload.NewPattern(j.seed(), j.SizeBytes); err != nil {
			return err
		}
		defer t.pattern.Close()
	}
	heard, pause := a.now(), firstPause
	for timeout := stall; ; {
		began := a.now()
		reached, err := a.attempt(t, a.pace.Wall(timeout))
		now := a.now()
		if err == nil || errors.As(err, new(permanent)) {
			return err
		}
		if reached {
			heard = now
		}
		// The path may be just slow. Otherwise no attempt would ever be long enough.
		if now-began >= timeout {
			timeout = min(2*timeout, 4*stall)
		}
		// With no other destination to try, there is no point in giving up early.
		alternatives := !j.Task.Forced() && !j.Result
		if now > heard+patience && (alternatives || now > j.Task.Deadline) {
			return fmt.Errorf("%s %w", to.Name, errUnreachable)
		}
		if !clock.Sleep(j.life, a.pace.Wall(pause)) {
			return j.life.Err()
		}
		pause = min(2*pause, lastPause)
	}
}

// attempt makes one connection. reached says that the destination accepted it.
func (a *agent) attempt(t *transfer, timeout time.Duration) (reached bool, err error) {
	conn, err := a.dial(t.life, t.to.Addr, timeout)
	if err != nil {
		return false, err
	}
	defer conn.Close()
	defer context.AfterFunc(t.life, func() { conn.Close() })()
	// The receiver's verdict ends a transfer, so data left at a close is stale.
	_ = conn.SetLinger(0)

	out := &payload.Sender{Conn: conn}
	if t.SizeBytes > firstWindowBytes {
		defer a.tune(out, t.to.Addr, true)()
	}

	if !t.Result {
		step := record.StepSending
		if t.begun {
			step = record.StepResumed
		}
		a.report(record.TaskEvent{ID: t.Task.ID, Step: step, At: a.now(), Destination: t.to.Name})
		defer func() {
			// A packet that the receiver says it got twice was only late.
			if info, err := tcpInfo(conn); err == nil && info.Total_retrans > info.Dsack_dups {
				a.report(record.TaskEvent{ID: t.Task.ID, Step: record.StepDropped, At: a.now()})
			}
		}()
	}
	offer := t.Offer
	t.begun, t.Again = true, true
	// In a segment of its own the offer would use up a tenth of TCP's first
	// window, which can cost a small payload a round trip.
	cork(conn, !offer.Again)
	if _, err := conn.Write(wire.AppendFrame(nil, &offer)); err != nil {
		return true, err
	}
	var offset int64
	if offer.Again {
		resume, err := expect[*wire.Resume](conn, t.to)
		if err != nil {
			return true, err
		}
		offset = max(resume.Offset, 0)
	}
	if t.File {
		err = payload.SendFile(out, t.file, offset, t.SizeBytes)
	} else {
		err = t.pattern.Send(out, offset, t.SizeBytes)
	}
	cork(conn, false)
	if errors.Is(err, payload.ErrShortFile) {
		return true, permanent{err}
	}
	if err == nil {
		_, err = expect[*wire.Done](conn, t.to)
	}
	return true, err
}

func expect[M wire.Message](conn *net.TCPConn, from wire.Peer) (M, error) {
	m, err := wire.ReadFrame(conn)
	wanted, ok := m.(M)
	if refusal, refused := m.(*wire.Refusal); refused {
		err = permanent{fmt.Errorf("%s refused the payload: %s", from.Name, refusal.Reason)}
	} else if err == nil && !ok {
		err = permanent{fmt.Errorf("%s answered with %T", from.Name, m)}
	}
	return wanted, err
}

// returnResult sends what processing made to the task's source. A result that
// does not get there shows as a task without a time of delivery.
func (a *agent) returnResult(done *job) {
	defer done.release()
	if done.Task.Source == a.setup.Self.Node {
		if done.output != nil {
			a.keepResult(done.Task.ID, done.output)
		}
		return
	}
	result := &job{Offer: wire.Offer{Task: done.Task, Result: true, SizeBytes: done.Task.ResultBytes}, life: done.life}
	if done.output != nil {
		info, err := done.output.Stat()
		if err != nil {
			return
		}
		if result.SizeBytes = info.Size(); result.attach(done.output) != nil {
			return
		}
	}
	if source, err := a.lookupOne(done.Task.Source); err == nil {
		_ = a.deliver(result, source)
	}
}
