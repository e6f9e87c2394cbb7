//go:build linux

package swarm

import (
	"context"
	"crypto/tls"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// server is a worker's end of the line.
type server struct {
	host    worker.Host
	hello   hello
	workers *tls.Config
	now     func() time.Duration // the steady clock
}

func (s *server) handler() http.Handler {
	mux := http.NewServeMux()
	helloCall.answer(mux, func(context.Context, none) (hello, error) { return s.hello, nil })
	clockCall.answer(mux, func(context.Context, none) (time.Duration, error) { return s.now(), nil })
	surveyCall.answer(mux, func(ctx context.Context, r surveyRequest) (survey, error) { return takeSurvey(ctx, r, s.workers) })
	s.handleRun(mux)
	s.handleNodes(mux)
	return mux
}

func (s *server) handleRun(mux *http.ServeMux) {
	// News that cannot be sent needs no handling: the broken line ends the call's context.
	prepareCall.serve(mux, func(ctx context.Context, plan worker.Plan, _ io.Reader, send func(worker.Progress) error) (worker.Prepared, error) {
		return s.host.Prepare(ctx, plan, func(p worker.Progress) { _ = send(p) })
	})
	verifyCall.answer(mux, func(ctx context.Context, _ none) (none, error) { return none{}, s.host.Verify(ctx) })

	stopped, stop := context.WithCancel(context.Background())
	stopCall.answer(mux, func(context.Context, none) (none, error) {
		stop()
		return none{}, nil
	})
	runCall.serve(mux, func(ctx context.Context, r runRequest, _ io.Reader, send func(runReport) error) (none, error) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(stopped, cancel)()
		return none{}, s.host.Run(ctx, time.Now().Add(r.Epoch-s.now()), func(report worker.Report) {
			_ = send(runReport{report, wire.Append(nil, &wire.Samples{Samples: report.Samples})})
		})
	})
	disturbCall.answer(mux, func(ctx context.Context, change topology.Change) (none, error) {
		return none{}, s.host.Disturb(ctx, change)
	})
	trafficCall.answer(mux, func(ctx context.Context, nodes []topology.NodeID) ([]topology.Traffic, error) {
		return s.host.Traffic(ctx, nodes...)
	})
	tunnelsCall.answer(mux, s.host.Tunnels)
	closeCall.serve(mux, func(_ context.Context, _ none, _ io.Reader, send func(worker.Progress) error) (none, error) {
		return none{}, s.host.Close(func(p worker.Progress) { _ = send(p) })
	})
}

func (s *server) handleNodes(mux *http.ServeMux) {
	injectCall.answer(mux, func(ctx context.Context, task record.Request) (none, error) { return none{}, s.host.Inject(ctx, task) })
	pingCall.answer(mux, func(ctx context.Context, r pairRequest) ([]time.Duration, error) {
		return s.host.Ping(ctx, r.From, r.To, r.Count, r.Span)
	})
	perfCall.answer(mux, func(ctx context.Context, r pairRequest) (units.Rate, error) {
		return s.host.Perf(ctx, r.From, r.To, r.Span)
	})
	inspectCall.answer(mux, s.host.Inspect)
	copyInCall.serve(mux, func(ctx context.Context, r fileRequest, archive io.Reader, _ func(none) error) (none, error) {
		return none{}, s.host.CopyIn(ctx, r.Node, string(r.Path), archive)
	})
	copyOutCall.serve(mux, func(ctx context.Context, r fileRequest, _ io.Reader, send func([]byte) error) (none, error) {
		return none{}, s.host.CopyOut(ctx, r.Node, string(r.Path), itemWriter(send))
	})
	captureCall.serve(mux, func(ctx context.Context, r pairRequest, _ io.Reader, send func([]byte) error) (none, error) {
		return none{}, s.host.Capture(ctx, r.From, r.To, r.Count, r.Snaplen, itemWriter(send))
	})
	mux.HandleFunc("POST "+execPath+"{node}", func(w http.ResponseWriter, r *http.Request) {
		out := &flusher{w: w}
		defer out.finish()
		// The caller sends the command only once it has the headers.
		if _, err := out.Write(nil); err != nil {
			return
		}
		_ = execio.Serve(duplex{r.Body, out}, func(ctx context.Context, command execio.Command) (int, error) {
			node, _ := strconv.Atoi(r.PathValue("node")) // the manager wrote it
			return s.host.Exec(ctx, topology.NodeID(node), command)
		})
	})
}
