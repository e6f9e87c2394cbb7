// Package api is the HTTP API of a run, and its client. Every action is
// the route /v1/NAME. The full API can run commands as root, so it is served
// only on a Unix socket that belongs to the run's owner.
package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// Socket is the name of the API's socket in a run's state folder.
const Socket = "control.sock"

const (
	prefix         = "/v1/"
	streamProtocol = "testbed-stream"
	maxBody        = 1 << 20
	plainText      = "text/plain"
)

// Doer carries out requests.
type Doer interface {
	Do(ctx context.Context, spec action.Spec, request action.Request) (action.Answer, error)
}

// Streamer also attaches a caller to the streams of an exec or a capture.
type Streamer interface {
	Doer
	Stream(ctx context.Context, spec action.Spec, request action.Request, streams execio.Command) (exitCode int, err error)
}

type problem struct {
	Error string `json:"error"`
}

// Handler serves every action.
func Handler(run Streamer) http.Handler {
	return route(func(w http.ResponseWriter, r *http.Request, spec action.Spec) {
		if r.Method != http.MethodPost && (r.Method != http.MethodGet || !spec.ReadOnly) {
			refuse(w, http.StatusMethodNotAllowed, fmt.Errorf("%s takes POST", spec.Name))
			return
		}
		request, err := read(w, r, spec)
		switch {
		case err != nil:
			refuse(w, http.StatusBadRequest, err)
		case r.Header.Get("Upgrade") == streamProtocol:
			stream(w, run, spec, request)
		default:
			answer(w, r, run, spec, request)
		}
	})
}

// ReadOnlyHandler serves, by GET, only the actions that change nothing.
func ReadOnlyHandler(run Doer) http.Handler {
	return route(func(w http.ResponseWriter, r *http.Request, spec action.Spec) {
		if r.Method != http.MethodGet || !spec.ReadOnly {
			refuse(w, http.StatusForbidden, errors.New("this listener only reads; use the run's control socket"))
			return
		}
		request, err := read(w, r, spec)
		if err != nil {
			refuse(w, http.StatusBadRequest, err)
			return
		}
		answer(w, r, run, spec, request)
	})
}

func route(serve func(http.ResponseWriter, *http.Request, action.Spec)) http.Handler {
	return http.StripPrefix(prefix, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		spec, err := action.Find(r.URL.Path)
		if err != nil {
			refuse(w, http.StatusNotFound, err)
			return
		}
		serve(w, r, spec)
	}))
}

// read takes the arguments from the JSON body, and then from the query.
func read(w http.ResponseWriter, r *http.Request, spec action.Spec) (action.Request, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if err != nil {
		return nil, fmt.Errorf("read the request: %w", err)
	}
	request, err := spec.Parse(body)
	if err != nil {
		return nil, err
	}
	for name, values := range r.URL.Query() {
		field, err := action.FieldNamed(request, name)
		for i := 0; err == nil && i < len(values); i++ {
			err = field.Set(values[i])
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %s: %w", spec.Name, name, err)
		}
	}
	return request, nil
}

func answer(w http.ResponseWriter, r *http.Request, run Doer, spec action.Spec, request action.Request) {
	result, err := run.Do(r.Context(), spec, request)
	_, invalid := errors.AsType[*action.Invalid](err)
	switch {
	case invalid:
		refuse(w, http.StatusBadRequest, err)
	case err != nil:
		refuse(w, http.StatusConflict, err)
	case r.Header.Get("Accept") == plainText:
		w.Header().Set("Content-Type", plainText+"; charset=utf-8")
		result.Describe(w)
	default:
		writeJSON(w, http.StatusOK, result)
	}
}

func stream(w http.ResponseWriter, run Streamer, spec action.Spec, request action.Request) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		refuse(w, http.StatusInternalServerError, err)
		return
	}
	// The client sends nothing until it has this, so nothing is buffered. A
	// write can only fail for a client that is gone, as Serve then finds too.
	fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", streamProtocol)
	_ = execio.Serve(conn, func(ctx context.Context, streams execio.Command) (int, error) {
		return run.Stream(ctx, spec, request, streams)
	})
}

func refuse(w http.ResponseWriter, status int, err error) {
	writeJSON(w, status, problem{Error: err.Error()})
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(value) // the client is gone
}
