package dockerapi

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
)

// ErrUnreachable is in the error of a request that got no answer. The engine may still carry it out.
var ErrUnreachable = errors.New("no connection to the engine")

// refusal is an answer that reports a failure.
type refusal struct {
	status  int
	message string
}

func (r refusal) Error() string { return "Error response from daemon: " + r.message }

func refusalOf(answer *http.Response) refusal {
	text, _ := io.ReadAll(io.LimitReader(answer.Body, 1<<20))
	var body struct{ Message string }
	if json.Unmarshal(text, &body) != nil {
		body.Message = string(text)
	}
	return refusal{answer.StatusCode, cmp.Or(strings.TrimSpace(body.Message), answer.Status)}
}

// Status returns the HTTP status with which the engine refused a request, or 0 for any other error.
func Status(err error) int {
	r, _ := errors.AsType[refusal](err)
	return r.status
}

// IsNotFound reports whether the engine answered that it has no such object.
func IsNotFound(err error) bool { return Status(err) == http.StatusNotFound }

// IsConflict reports whether the engine answered that a name is taken, or that an object is busy.
func IsConflict(err error) bool { return Status(err) == http.StatusConflict }
