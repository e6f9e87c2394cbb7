package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// echo answers a path with its two ends, and streams stdin back.
type echo struct{}

func (echo) Do(_ context.Context, _ action.Spec, request action.Request) (action.Answer, error) {
	switch request := request.(type) {
	case *action.Path:
		return action.PathAnswer{Hops: []string{request.From, request.To}}, nil
	case *action.Ping:
		return nil, &action.Invalid{Cause: errors.New("no such node")}
	}
	return nil, errors.New("the run is stopping")
}

func (echo) Stream(_ context.Context, _ action.Spec, request action.Request, streams execio.Command) (int, error) {
	_, err := io.Copy(streams.Stdout, streams.Stdin)
	return len(request.(*action.Exec).Command), err
}

func TestRoutesAndMethods(t *testing.T) {
	full, readOnly := Handler(echo{}), ReadOnlyHandler(echo{})
	for _, c := range []struct {
		handler              http.Handler
		method, target, body string
		status               int
		want                 string
	}{
		{full, "POST", "/v1/path", `{"from": "a", "to": 44713}`, 200, `"44713"`},
		{full, "GET", "/v1/path?from=a&to=b", "", 200, `"b"`},
		{full, "GET", "/v1/path?form=a", "", 400, "from"},
		{full, "GET", "/v1/fail?node=a", "", 405, "POST"},
		{full, "POST", "/v1/pth", "", 404, "did you mean path?"},
		{full, "POST", "/v1/fail", "{", 400, "JSON object"},
		{full, "POST", "/v1/fail", `{"node": "` + strings.Repeat("a", maxBody) + `"}`, 400, "too large"},
		{full, "POST", "/v1/fail", "{}", 409, "stopping"},
		{readOnly, "GET", "/v1/path?from=a&to=b", "", 200, `"b"`},
		{readOnly, "POST", "/v1/path", "{}", 403, "only reads"},
		{readOnly, "GET", "/v1/exec?node=a&command=id", "", 403, "only reads"},
		{readOnly, "GET", "/v1/ping?from=a&to=b", "", 403, "only reads"},
	} {
		response := httptest.NewRecorder()
		c.handler.ServeHTTP(response, httptest.NewRequest(c.method, c.target, strings.NewReader(c.body)))
		if response.Code != c.status || !strings.Contains(response.Body.String(), c.want) {
			t.Errorf("%s %s: %d %s", c.method, c.target, response.Code, response.Body)
		}
	}
}

func TestTheClientGetsTextErrorsAndStreams(t *testing.T) {
	server := httptest.NewServer(Handler(echo{}))
	defer server.Close()
	client := NewClient(func(context.Context) (net.Conn, error) { return net.Dial("tcp", server.Listener.Addr().String()) })

	text, err := client.Do(t.Context(), "path", &action.Path{Pair: action.Pair{From: "a", To: "b"}}, false)
	if err != nil || !strings.HasPrefix(string(text), "a > b\n") {
		t.Errorf("path: %q, %v", text, err)
	}
	_, err = client.Do(t.Context(), "ping", &action.Ping{}, true)
	if _, invalid := errors.AsType[*action.Invalid](err); !invalid || err.Error() != "no such node" {
		t.Errorf("ping: %v", err)
	}
	var out bytes.Buffer
	sent := strings.Repeat("payload", 100_000)
	code, err := client.Stream(t.Context(), "exec", &action.Exec{Command: []string{"a", "b", "c"}}, execio.Command{Stdin: strings.NewReader(sent), Stdout: &out})
	if err != nil || code != 3 || out.String() != sent {
		t.Errorf("exec: code %d, %d bytes, %v", code, out.Len(), err)
	}
}
