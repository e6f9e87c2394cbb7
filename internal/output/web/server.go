package web

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"
)

//go:embed static
var static embed.FS

// Listen opens a TCP address such as "127.0.0.1:8080", ":8080" or "8080". Port 0
// takes a free one. Only loopback is allowed, since the page has no login.
func Listen(address string) (net.Listener, error) {
	resolved, err := ParseAddress(address)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", resolved.String())
	if err != nil {
		return nil, fmt.Errorf("serve the map: %w; give --web another port, or 127.0.0.1:0 for a free one", err)
	}
	return listener, nil
}

// ParseAddress checks an address for Listen without opening it.
func ParseAddress(address string) (netip.AddrPort, error) {
	host, portText, err := net.SplitHostPort(address)
	if err != nil {
		host, portText = "", address
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("web address %q has no valid port; write it like 127.0.0.1:8080", address)
	}
	if host == "" || strings.EqualFold(host, "localhost") {
		host = "127.0.0.1"
	}
	ip, err := netip.ParseAddr(host)
	if err != nil || !ip.IsLoopback() {
		return netip.AddrPort{}, fmt.Errorf("web address %q is not on loopback, and the page has no login; "+
			"use 127.0.0.1:%d, and from another machine `ssh -L %d:127.0.0.1:%d HOST`", address, port, port, port)
	}
	return netip.AddrPortFrom(ip, uint16(port)), nil
}

// Serve answers requests until ctx ends, and closes the listener. An idle
// connection stays open, since a script may keep one between actions that are far apart.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: time.Minute,
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	select {
	case err := <-served:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	// Let the last answers, such as the rows of inject --wait, go out.
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		_ = server.Close()
	}
	if err := <-served; !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// Handler serves the page and /metrics. If api is not nil, it gets the GET and
// HEAD requests below /v1/, so it must not change anything on those.
func Handler(source Source, api http.Handler) http.Handler {
	files, _ := fs.Sub(static, "static") // the name is valid
	watch := &watcher{source: source, now: time.Now}
	mux := http.NewServeMux()
	mux.Handle("/", http.FileServerFS(files))
	mux.HandleFunc("/map/scene", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, sceneOf(source.Constellation())) })
	mux.HandleFunc("/map/frame", watch.serveFrame)
	mux.HandleFunc("/map/node", watch.serveNode)
	mux.Handle("/metrics", metricsHandler(source))
	if api != nil {
		mux.Handle("/v1/", api)
	}
	return guard(mux)
}

// guard refuses writes, and names other than loopback's: with DNS rebinding, any
// web site could otherwise read the run through its visitor's browser.
func guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Cache-Control", "no-store")
		switch {
		case !isLoopback(r.Host):
			http.Error(w, "this server answers only to localhost, 127.0.0.1 and [::1]", http.StatusForbidden)
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			header.Set("Allow", "GET, HEAD")
			http.Error(w, "this port is read-only; control the run through its Unix socket", http.StatusMethodNotAllowed)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// isLoopback allows any port, since an SSH tunnel may change it.
func isLoopback(hostPort string) bool {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(hostPort, "["), "]")
	}
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

func writeJSON[T any](w http.ResponseWriter, value T) {
	data, err := json.Marshal(value)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(data) // a viewer may leave at any time
}
