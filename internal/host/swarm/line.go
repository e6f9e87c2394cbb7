//go:build linux

package swarm

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/wire"
)

const (
	handshakeTime = 30 * time.Second

	// The kernels watch the line, because they answer even while a loaded host
	// keeps its worker waiting. The manager gives up first, so that it can say
	// which host was lost.
	probeInterval  = time.Second
	managerTimeout = 5 * time.Second
	workerTimeout  = 10 * time.Second
	// hungTime is how long a process may be silent while its kernel answers.
	hungTime = time.Minute
)

// line is an authenticated connection that tells when it has ended.
type line struct {
	net.Conn
	socket *net.TCPConn
	once   sync.Once
	ended  chan struct{}
}

// newLine makes conn fail once the other host has been silent for the timeout.
// After an error conn is closed.
func newLine(conn *tls.Conn, timeout time.Duration) (*line, error) {
	socket := conn.NetConn().(*net.TCPConn)
	var timeoutErr error
	raw, err := socket.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			timeoutErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(timeout.Milliseconds()))
		})
	}
	probes := net.KeepAliveConfig{Enable: true, Idle: probeInterval, Interval: probeInterval, Count: int(timeout / probeInterval)}
	if err = errors.Join(err, timeoutErr, socket.SetKeepAliveConfig(probes)); err != nil {
		socket.Close()
		return nil, err
	}
	return &line{Conn: conn, socket: socket, ended: make(chan struct{})}, nil
}

// Close skips TLS's farewell, which would wait on a host that is cut off.
func (l *line) Close() error {
	l.once.Do(func() { close(l.ended) })
	return l.socket.Close()
}

func (l *line) isEnded() bool {
	select {
	case <-l.ended:
		return true
	default:
		return false
	}
}

// plainHTTP2 is HTTP/2 with no handshake of its own. The line has done that,
// with the roles of client and server the other way round.
func plainHTTP2() *http.Protocols {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	return &protocols
}

// acceptTLS hands each caller that proves itself to serve, which then owns the
// connection. When ctx ends it closes the listener and waits for those calls.
func acceptTLS(ctx context.Context, listener net.Listener, config *tls.Config, serve func(*tls.Conn)) {
	wire.Accept(ctx, listener, func(socket net.Conn) {
		ctx, cancel := context.WithTimeout(ctx, handshakeTime)
		defer cancel()
		if conn := tls.Server(socket, config); conn.HandshakeContext(ctx) == nil {
			serve(conn)
		} else {
			socket.Close()
		}
	})
}

func dialTLS(ctx context.Context, address string, config *tls.Config) (*tls.Conn, error) {
	dialer := tls.Dialer{NetDialer: &net.Dialer{Timeout: handshakeTime}, Config: config}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return conn.(*tls.Conn), nil
}

// serveLine answers calls until the line or ctx ends, and waits for them.
func serveLine(ctx context.Context, l *line, handler http.Handler) {
	var calls sync.RWMutex
	server := &http.Server{
		Protocols: plainHTTP2(),
		HTTP2: &http.HTTP2Config{
			SendPingTimeout: hungTime / 2, PingTimeout: hungTime / 2, MaxConcurrentStreams: 4096,
			// An upload that nobody reads must not use up the whole connection's window.
			MaxReceiveBufferPerStream: 256 << 10, MaxReceiveBufferPerConnection: 4<<20 - 1,
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if calls.TryRLock() {
				defer calls.RUnlock()
				handler.ServeHTTP(w, r)
			}
		}),
	}
	defer context.AfterFunc(ctx, func() { l.Close() })()
	_ = server.Serve(&lineListener{line: l}) // its only error is the end of the line
	calls.Lock()
}

// lineListener yields its line once, and fails when that has ended.
type lineListener struct {
	*line
	taken bool
}

func (l *lineListener) Accept() (net.Conn, error) {
	if !l.taken {
		l.taken = true
		return l.line, nil
	}
	<-l.ended
	return nil, net.ErrClosed
}

func (l *lineListener) Addr() net.Addr { return l.LocalAddr() }

// callOver returns the calling end of a line.
func callOver(ctx context.Context, l *line) (*http.ClientConn, error) {
	transport := &http.Transport{
		Protocols:          plainHTTP2(),
		HTTP2:              &http.HTTP2Config{SendPingTimeout: hungTime / 2, PingTimeout: hungTime / 2},
		DisableCompression: true,
		DialContext:        func(context.Context, string, string) (net.Conn, error) { return l, nil },
	}
	return transport.NewClientConn(ctx, "http", workerName+":80")
}
