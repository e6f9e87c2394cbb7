package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/run/action"
)

// Client talks to one run.
type Client struct{ http http.Client }

// NewClient returns a client that reaches the run's socket through dial.
func NewClient(dial func(context.Context) (net.Conn, error)) *Client {
	return &Client{http: http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx) },
	}}}
}

// Do carries out an action, and returns its answer as JSON or as text for a person.
func (c *Client) Do(ctx context.Context, name string, request action.Request, asJSON bool) ([]byte, error) {
	header := http.Header{}
	if !asJSON {
		header.Set("Accept", plainText)
	}
	response, err := c.post(ctx, name, request, header)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	return io.ReadAll(response.Body)
}

// Stream carries out an exec or a capture on the given streams, and returns its exit code.
func (c *Client) Stream(ctx context.Context, name string, request action.Request, streams execio.Command) (int, error) {
	response, err := c.post(ctx, name, request, http.Header{"Connection": {"Upgrade"}, "Upgrade": {streamProtocol}})
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	conn, ok := response.Body.(io.ReadWriteCloser)
	if !ok {
		return 0, fmt.Errorf("the run answered %s in place of a stream", response.Status)
	}
	return execio.Attach(ctx, conn, streams)
}

func (c *Client) post(ctx context.Context, name string, request action.Request, header http.Header) (*http.Response, error) {
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://run"+prefix+name, bytes.NewReader(action.Encode(request)))
	if err != nil {
		return nil, err
	}
	post.Header = header
	response, err := c.http.Do(post)
	if err != nil {
		return nil, fmt.Errorf("the run did not answer: %w", errors.Unwrap(err))
	}
	if response.StatusCode < http.StatusBadRequest {
		return response, nil
	}
	defer response.Body.Close()
	refusal := problem{Error: response.Status}
	_ = json.NewDecoder(response.Body).Decode(&refusal) // the status stands in
	if response.StatusCode == http.StatusBadRequest {
		return nil, &action.Invalid{Cause: errors.New(refusal.Error)}
	}
	return nil, errors.New(refusal.Error)
}
