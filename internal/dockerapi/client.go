// Package dockerapi makes the calls of the Docker Engine API that a run needs,
// to an engine at a Unix socket. Its types hold only the fields that are used.
//
// Docker's own client is left out since every node would run its initialisers: 2.5 ms and 0.5 MB each.
package dockerapi

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/docker/docker/api/types/versions"
)

const (
	// HostVariable names the engine's socket, as for the docker command.
	HostVariable = "DOCKER_HOST"
	// versionVariable fixes the API's version, which is otherwise negotiated.
	versionVariable = "DOCKER_API_VERSION"

	// DefaultSocket is where an engine listens unless it is told otherwise.
	DefaultSocket = "/var/run/docker.sock"
	defaultHost   = "unix://" + DefaultSocket
	// newestVersion is the latest API that the calls here were checked against.
	newestVersion = "1.51"
	// oldestVersion is that of an engine that names none.
	oldestVersion = "1.24"

	// idleConnections is above the number of requests that a run makes at a time.
	idleConnections = 32
)

// Client calls one engine. Its methods are safe for concurrent use.
type Client struct {
	host    string
	version string
	http    *http.Transport
}

// Host returns the address of the engine that the environment chooses.
func Host() string { return cmp.Or(os.Getenv(HostVariable), defaultHost) }

// Socket returns the path in an engine's address, if that is a Unix socket's.
func Socket(host string) (path string, ok bool) {
	path, ok = strings.CutPrefix(host, "unix://")
	return path, ok && path != ""
}

// Dial returns a client of the engine at host, which has answered.
func Dial(ctx context.Context, host string) (*Client, error) {
	socket, ok := Socket(host)
	if !ok {
		return nil, fmt.Errorf("%q is not the address of a Unix socket, such as %s", host, defaultHost)
	}
	c := &Client{host: host, http: &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", socket)
		},
		DisableCompression:  true,
		MaxIdleConnsPerHost: idleConnections,
		IdleConnTimeout:     30 * time.Second,
	}}
	answer, err := c.send(ctx, request{method: http.MethodGet, path: "/_ping"})
	if err != nil {
		c.Close()
		return nil, err
	}
	finish(answer.Body)
	c.version = cmp.Or(answer.Header.Get("Api-Version"), oldestVersion)
	if c.Speaks(newestVersion) {
		c.version = newestVersion
	}
	c.version = cmp.Or(strings.TrimPrefix(os.Getenv(versionVariable), "v"), c.version)
	return c, nil
}

// Host returns the engine's address.
func (c *Client) Host() string { return c.host }

// Speaks reports whether the calls use at least that version of the API.
func (c *Client) Speaks(version string) bool {
	return versions.GreaterThanOrEqualTo(c.version, version)
}

// Close releases the idle connections. A stream ends when it is closed or its context ends.
func (c *Client) Close() { c.http.CloseIdleConnections() }

type request struct {
	method, path string
	query        url.Values
	header       http.Header
	body         io.Reader
}

func get(path string, query url.Values) request {
	return request{method: http.MethodGet, path: path, query: query}
}

// post makes a request whose body is one of this package's types, which always encode.
func post[T any](path string, query url.Values, body T) request {
	text, _ := json.Marshal(body)
	return request{http.MethodPost, path, query, http.Header{"Content-Type": {"application/json"}}, bytes.NewReader(text)}
}

// send returns an answer that reports success. The caller closes its body.
func (c *Client) send(ctx context.Context, r request) (*http.Response, error) {
	target := url.URL{Scheme: "http", Host: "docker", Path: r.path, RawQuery: r.query.Encode()}
	if c.version != "" {
		target.Path = "/v" + c.version + r.path
	}
	outgoing, err := http.NewRequestWithContext(ctx, r.method, target.String(), r.body)
	if err != nil {
		return nil, err
	}
	if r.header != nil {
		outgoing.Header = r.header
	}
	answer, err := c.http.RoundTrip(outgoing)
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	case answer.StatusCode >= http.StatusMultipleChoices && answer.StatusCode != http.StatusNotModified:
		defer answer.Body.Close()
		return nil, refusalOf(answer)
	}
	return answer, nil
}

// do makes a request whose answer holds nothing of use.
func (c *Client) do(ctx context.Context, r request) error {
	answer, err := c.send(ctx, r)
	if err == nil {
		finish(answer.Body)
	}
	return err
}

// ask makes a request whose answer is a T in JSON.
func ask[T any](ctx context.Context, c *Client, r request) (value T, err error) {
	answer, err := c.send(ctx, r)
	if err != nil {
		return value, err
	}
	defer finish(answer.Body)
	if err := json.NewDecoder(answer.Body).Decode(&value); err != nil {
		return value, fmt.Errorf("read the engine's answer to %s: %w", r.path, err)
	}
	return value, nil
}

// finish reads an answer to its end, without which its connection is not used again.
func finish(body io.ReadCloser) {
	_, _ = io.CopyN(io.Discard, body, 512)
	body.Close()
}

// identified is any object of the engine. Some answers write "Id", which decodes alike.
type identified struct{ ID string }

// list returns the IDs of the objects that a request lists.
func (c *Client) list(ctx context.Context, r request) ([]string, error) {
	objects, err := ask[[]identified](ctx, c, r)
	ids := make([]string, len(objects))
	for i, object := range objects {
		ids[i] = object.ID
	}
	return ids, err
}

// filter returns a query for the objects that have all those values.
func filter(values map[string]string) url.Values {
	sets := map[string]map[string]bool{}
	for key, value := range values {
		sets[key] = map[string]bool{value: true}
	}
	text, _ := json.Marshal(sets)
	return url.Values{"filters": {string(text)}}
}

func labelled(label string) url.Values { return filter(map[string]string{"label": label}) }
