//go:build linux

package swarm

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// errLost is wrapped by the error of every call to a host whose line has ended.
var errLost = errors.New("no longer answers")

// remote is the manager's end of a worker.
type remote struct {
	line  *line
	calls *http.ClientConn
	hello hello
	name  string

	// Start sets these.
	self     int
	peers    []*remote // by host, this one included
	owner    []int
	underlay worker.Underlay

	dilation float64 // set by Prepare
}

// greet takes over the connection of a worker that has proved itself.
func greet(ctx context.Context, conn *tls.Conn) (*remote, error) {
	l, err := newLine(conn, managerTimeout)
	if err != nil {
		return nil, err
	}
	r := &remote{line: l, name: conn.RemoteAddr().String(), dilation: 1}
	if r.calls, err = callOver(ctx, r.line); err == nil {
		r.hello, err = helloCall.call(ctx, r, none{})
	}
	if err != nil {
		r.line.Close()
		return nil, err
	}
	return r, nil
}

func (r *remote) post(ctx context.Context, path string, body io.Reader) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+workerName+path, body)
	if err != nil {
		return nil, err
	}
	response, err := r.calls.RoundTrip(request)
	if err != nil {
		return nil, r.broken(ctx, err)
	}
	if response.StatusCode != http.StatusOK {
		response.Body.Close()
		return nil, fmt.Errorf("host %s answers %s to %s", r.name, response.Status, path)
	}
	return response.Body, nil
}

// broken explains why a call broke off.
func (r *remote) broken(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-r.line.ended:
		return fmt.Errorf("the worker on %s %w", r.name, errLost)
	case <-time.After(time.Second): // calls fail an instant before the line is closed
		return fmt.Errorf("host %s: %w", r.name, err)
	}
}

func (r *remote) Prepare(ctx context.Context, plan worker.Plan, progress func(worker.Progress)) (worker.Prepared, error) {
	if plan.Runtime == container.Docker {
		return worker.Prepared{}, errors.New("workers on a Swarm run their nodes with the native runtime, and on Docker only those that name an image; drop --runtime docker")
	}
	plan.Runtime, plan.Self, plan.Owner, plan.Underlay = container.Native, r.self, r.owner, &r.underlay
	r.dilation = max(plan.Scenario.Dilation, 1)
	return prepareCall.stream(ctx, r, plan, nil, relay(progress))
}

func relay(progress func(worker.Progress)) func(worker.Progress) error {
	return func(p worker.Progress) error {
		if progress != nil {
			progress(p)
		}
		return nil
	}
}

func (r *remote) Verify(ctx context.Context) error {
	_, err := verifyCall.call(ctx, r, none{})
	return err
}

func (r *remote) Run(ctx context.Context, epoch time.Time, report func(worker.Report)) error {
	// The call outlives ctx, because the worker's last report is still to come.
	call, hangUp := context.WithCancel(context.WithoutCancel(ctx))
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer hangUp()

	first, err := r.measureOffset(call)
	if err != nil {
		return err
	}
	tracker := newClockTracker(first, r.dilation)
	helpers.Go(func() { tracker.follow(call, r.measureOffset) })
	helpers.Go(func() {
		select {
		case <-ctx.Done():
			_, _ = stopCall.call(call, r, none{}) // if the line has broken, the run's own call says so
		case <-call.Done():
		}
	})
	loss, over, counted := &lossWatch{receiver: r}, make(chan struct{}), make(chan struct{})
	helpers.Go(func() {
		defer close(counted)
		loss.follow(call, over)
	})
	var health record.Health
	_, err = runCall.stream(call, r, runRequest{Epoch: steady(epoch) + first.ahead}, nil, func(item runReport) error {
		decoded, err := wire.Decode(item.Encoded)
		samples, ok := decoded.(*wire.Samples)
		if !ok {
			return errors.Join(fmt.Errorf("host %s sent a report with no samples", r.name), err)
		}
		news := item.Report
		news.Samples = samples.Samples
		tracker.correct(&news)
		if news.Health != nil {
			news.Health.LostBetweenHosts = loss.lost.Load()
			health = *news.Health
		}
		report(news)
		return nil
	})
	if err != nil {
		return err
	}
	// What was lost in the last seconds counts too.
	close(over)
	select {
	case <-counted:
	case <-time.After(lastLossWait):
	}
	if lost := loss.lost.Load(); lost > health.LostBetweenHosts {
		health.LostBetweenHosts = lost
		report(worker.Report{Health: &health})
	}
	return nil
}

func (r *remote) Disturb(ctx context.Context, change topology.Change) error {
	// All hosts must end up with the same conditions, even if the user has gone.
	_, err := disturbCall.call(context.WithoutCancel(ctx), r, change)
	return err
}

func (r *remote) Inject(ctx context.Context, task record.Request) error {
	_, err := injectCall.call(ctx, r, task)
	return err
}

func (r *remote) Ping(ctx context.Context, from, to topology.NodeID, count int, interval time.Duration) ([]time.Duration, error) {
	return pingCall.call(ctx, r, pairRequest{From: from, To: to, Count: count, Span: interval})
}

func (r *remote) Perf(ctx context.Context, from, to topology.NodeID, duration time.Duration) (units.Rate, error) {
	return perfCall.call(ctx, r, pairRequest{From: from, To: to, Span: duration})
}

func (r *remote) Inspect(ctx context.Context, node topology.NodeID) (worker.NodeState, error) {
	return inspectCall.call(ctx, r, node)
}

func (r *remote) Exec(ctx context.Context, node topology.NodeID, command execio.Command) (int, error) {
	body, up := io.Pipe()
	defer up.Close()
	down, err := r.post(ctx, fmt.Sprint(execPath, node), body)
	if err != nil {
		return 0, err
	}
	code, err := execio.Attach(ctx, duplex{down, up}, command)
	if err != nil && r.line.isEnded() {
		err = r.broken(ctx, err)
	}
	return code, err
}

func (r *remote) CopyIn(ctx context.Context, node topology.NodeID, dir string, archive io.Reader) error {
	_, err := copyInCall.stream(ctx, r, fileRequest{Node: node, Path: []byte(dir)}, archive, nil)
	return err
}

func (r *remote) CopyOut(ctx context.Context, node topology.NodeID, path string, archive io.Writer) error {
	_, err := copyOutCall.stream(ctx, r, fileRequest{Node: node, Path: []byte(path)}, nil, writeTo(archive))
	return err
}

func (r *remote) Capture(ctx context.Context, node, peer topology.NodeID, count, snaplen int, out io.Writer) error {
	_, err := captureCall.stream(ctx, r, pairRequest{From: node, To: peer, Count: count, Snaplen: snaplen}, nil, writeTo(out))
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func writeTo(out io.Writer) func([]byte) error {
	return func(data []byte) error {
		_, err := out.Write(data)
		return err
	}
}

func (r *remote) Traffic(ctx context.Context, nodes ...topology.NodeID) ([]topology.Traffic, error) {
	return trafficCall.call(ctx, r, nodes)
}

func (r *remote) Tunnels(ctx context.Context, peer int) ([]worker.TunnelCount, error) {
	return tunnelsCall.call(ctx, r, peer)
}

// Close does not fail for a lost host, whose worker removes its own nodes.
func (r *remote) Close(progress func(worker.Progress)) error {
	defer r.line.Close()
	_, err := closeCall.stream(context.Background(), r, none{}, nil, relay(progress))
	if errors.Is(err, errLost) {
		return nil
	}
	return err
}
