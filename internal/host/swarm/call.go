//go:build linux

package swarm

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// A method names a call and fixes its types for both ends. The request is one
// JSON object, which raw bytes may follow. The answer is any number of items,
// and then a result or an error.
type method[Request, Item, Result any] string

type none struct{}

const (
	helloCall   method[none, none, hello]                             = "hello"
	clockCall   method[none, none, time.Duration]                     = "clock"
	surveyCall  method[surveyRequest, none, survey]                   = "survey"
	prepareCall method[worker.Plan, worker.Progress, worker.Prepared] = "prepare"
	verifyCall  method[none, none, none]                              = "verify"
	runCall     method[runRequest, runReport, none]                   = "run"
	stopCall    method[none, none, none]                              = "stop"
	disturbCall method[topology.Change, none, none]                   = "disturb"
	injectCall  method[record.Request, none, none]                    = "inject"
	pingCall    method[pairRequest, none, []time.Duration]            = "ping"
	perfCall    method[pairRequest, none, units.Rate]                 = "perf"
	inspectCall method[topology.NodeID, none, worker.NodeState]       = "inspect"
	copyInCall  method[fileRequest, none, none]                       = "copy-in"
	copyOutCall method[fileRequest, []byte, none]                     = "copy-out"
	captureCall method[pairRequest, []byte, none]                     = "capture"
	trafficCall method[[]topology.NodeID, none, []topology.Traffic]   = "traffic"
	tunnelsCall method[int, none, []worker.TunnelCount]               = "tunnels"
	closeCall   method[none, worker.Progress, none]                   = "close"

	// execPath, with a node's number after it, carries execio's own protocol both ways.
	execPath = "/exec/"
)

// hello is a worker's account of itself.
type hello struct {
	NodeID  string              // in the Swarm
	Build   string              // the SHA-256 of its binary
	Survey  netip.AddrPort      // its address on the underlay, and the port that other workers measure against
	Backend string              // the best delay back end of its kernel
	Images  map[string][]string // the layers of the ticket's images that its engine has, by name
	Problem string              // why it cannot take part
}

type runRequest struct {
	Epoch time.Duration // on the worker's steady clock
}

// runReport carries the samples in the agents' encoding, since JSON would lose their types.
type runReport struct {
	worker.Report
	Encoded []byte
}

type pairRequest struct {
	From, To       topology.NodeID
	Count, Snaplen int
	Span           time.Duration
}

type fileRequest struct {
	Node topology.NodeID
	Path []byte // JSON would rewrite a string that is not UTF-8
}

type answer[Item, Result any] struct {
	Item   *Item  `json:",omitempty"`
	Result Result `json:",omitzero"`
	Error  string `json:",omitempty"`
}

func (m method[Request, Item, Result]) call(ctx context.Context, r *remote, request Request) (Result, error) {
	return m.stream(ctx, r, request, nil, nil)
}

// stream sends upload, if any, after the request, and gives each item to take.
func (m method[Request, Item, Result]) stream(ctx context.Context, r *remote, request Request, upload io.Reader, take func(Item) error) (result Result, err error) {
	encoded, err := json.Marshal(request)
	if err != nil {
		return result, err
	}
	var body io.Reader = bytes.NewReader(encoded)
	if upload != nil {
		body = io.MultiReader(body, upload)
	}
	answers, err := r.post(ctx, "/"+string(m), body)
	if err != nil {
		return result, err
	}
	defer answers.Close()
	for decoder := json.NewDecoder(answers); ; {
		var next answer[Item, Result]
		switch err := decoder.Decode(&next); {
		case err != nil:
			return result, r.broken(ctx, err)
		case next.Error != "":
			return next.Result, errors.New(next.Error)
		case next.Item == nil:
			return next.Result, nil
		case take != nil:
			if err := take(*next.Item); err != nil {
				return result, err
			}
		}
	}
}

func (m method[Request, Item, Result]) answer(mux *http.ServeMux, do func(context.Context, Request) (Result, error)) {
	m.serve(mux, func(ctx context.Context, request Request, _ io.Reader, _ func(Item) error) (Result, error) {
		return do(ctx, request)
	})
}

// serve registers the worker's side of the method. Any goroutine may call send until do returns.
func (m method[Request, Item, Result]) serve(mux *http.ServeMux, do func(ctx context.Context, request Request, upload io.Reader, send func(Item) error) (Result, error)) {
	mux.HandleFunc("POST /"+string(m), func(w http.ResponseWriter, r *http.Request) {
		out := &flusher{w: w}
		defer out.finish()
		reply := func(a answer[Item, Result]) error { return json.NewEncoder(out).Encode(a) }

		var request Request
		var last answer[Item, Result]
		decoder := json.NewDecoder(r.Body)
		err := decoder.Decode(&request)
		if err == nil {
			last.Result, err = do(r.Context(), request, io.MultiReader(decoder.Buffered(), r.Body), func(item Item) error {
				return reply(answer[Item, Result]{Item: &item})
			})
		}
		if err != nil {
			last.Error = err.Error()
		}
		_ = reply(last) // the caller has gone, or sees the stream end early
	})
}

// flusher sends each write at once, and refuses those that outlive their handler.
type flusher struct {
	mu sync.Mutex
	w  http.ResponseWriter
}

func (f *flusher) Write(data []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.w == nil {
		return 0, errors.New("the call has ended")
	}
	n, err := f.w.Write(data)
	if err == nil {
		err = http.NewResponseController(f.w).Flush()
	}
	return n, err
}

func (f *flusher) finish() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.w = nil
}

// itemWriter sends what is written to it as items.
type itemWriter func([]byte) error

func (send itemWriter) Write(data []byte) (int, error) {
	if len(data) == 0 {
		return 0, nil
	}
	if err := send(data); err != nil {
		return 0, err
	}
	return len(data), nil
}

// duplex joins the two halves of a call.
type duplex struct {
	io.ReadCloser
	io.Writer
}
