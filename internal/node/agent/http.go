//go:build linux

package agent

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// The local API speaks a subset of HTTP/1.1: one request a connection, with a
// body of known length. Package net/http would bring TLS, HTTP/2 and their
// start-up work into each of thousands of agents, for a few routes on loopback.

const (
	maxRequest     = 64 << 10
	requestTimeout = 30 * time.Second
)

type request struct {
	method string
	url    *url.URL
	body   []byte
}

// statusError is an error with its HTTP status line.
type statusError struct{ status, message string }

func (e *statusError) Error() string { return e.message }

func badRequest(format string, args ...any) error {
	return &statusError{"400 Bad Request", fmt.Sprintf(format, args...)}
}

func (a *agent) serveAPI(conn *net.TCPConn) {
	_ = conn.SetReadDeadline(time.Now().Add(requestTimeout))
	r, err := readRequest(conn)
	var body []byte
	if err == nil {
		body, err = a.route(a.ctx, r)
	}
	status := "200 OK"
	if err != nil {
		failure := &statusError{"500 Internal Server Error", err.Error()}
		if a.ctx.Err() != nil || errors.Is(err, context.Canceled) {
			failure = &statusError{"503 Service Unavailable", "the run is over"}
		}
		errors.As(err, &failure)
		status = failure.status
		body, _ = json.Marshal(map[string]string{"error": failure.message})
	}
	_ = conn.SetDeadline(time.Now().Add(requestTimeout))
	fmt.Fprintf(conn, "HTTP/1.1 %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s\n", status, len(body)+1, body)
	// Closing with part of a refused request unread would reset the connection.
	_ = conn.CloseWrite()
	_, _ = io.CopyN(io.Discard, conn, maxRequest)
}

func readRequest(conn io.Reader) (*request, error) {
	reader := textproto.NewReader(bufio.NewReader(io.LimitReader(conn, maxRequest)))
	line, _ := reader.ReadLine()
	words := strings.Fields(line)
	if len(words) != 3 || !strings.HasPrefix(words[2], "HTTP/1.") {
		return nil, badRequest("this is not an HTTP/1 request")
	}
	target, err := url.ParseRequestURI(words[1])
	if err != nil {
		return nil, badRequest("%v", err)
	}
	header, err := reader.ReadMIMEHeader()
	if err != nil {
		return nil, badRequest("read the header: %v", err)
	}
	if header.Get("Transfer-Encoding") != "" {
		return nil, &statusError{"411 Length Required", "send the body with a Content-Length"}
	}
	r := &request{method: words[0], url: target}
	if text := header.Get("Content-Length"); text != "" {
		length, err := strconv.Atoi(text)
		if err != nil || length < 0 || length > maxRequest {
			return nil, badRequest("Content-Length must be a number up to %d", maxRequest)
		}
		r.body = make([]byte, length)
		if _, err := io.ReadFull(reader.R, r.body); err != nil {
			return nil, badRequest("read the body: %v", err)
		}
	}
	return r, nil
}
