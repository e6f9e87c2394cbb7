//go:build linux

package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/wire"
)

// listen opens the agent's three sockets, and serves them until open ends.
func (a *agent) listen(open context.Context) error {
	own := netip.AddrPortFrom(a.setup.Self.Addr, wire.PeerPort).String()
	config := net.ListenConfig{Control: socketOptions(a.options.Interface, 0), KeepAliveConfig: keepAlive(a.pace.Wall(stall))}
	config.SetMultipathTCP(false)

	packets, err := config.ListenPacket(open, "udp4", own)
	if err != nil {
		return err
	}
	a.udp = packets.(*net.UDPConn)
	context.AfterFunc(open, func() { a.udp.Close() })
	buffer := make([]byte, maxDatagram)
	a.work.Go(func() { a.serveDatagrams(buffer) })

	streams, err := config.Listen(open, "tcp4", own)
	if err != nil {
		return err
	}
	a.work.Go(func() { a.accept(open, streams, a.serveStream) })

	config.Control = socketOptions("", 0)
	api, err := config.Listen(open, "tcp4", cmp.Or(a.options.API, "127.0.0.1:"+strconv.Itoa(wire.APIPort)))
	if err != nil {
		return fmt.Errorf("local API: %w", err)
	}
	a.work.Go(func() { a.accept(open, api, a.serveAPI) })
	return nil
}

func (a *agent) accept(open context.Context, listener net.Listener, serve func(*net.TCPConn)) {
	wire.Accept(open, listener, func(conn net.Conn) {
		defer conn.Close()
		defer context.AfterFunc(open, func() { conn.Close() })()
		serve(conn.(*net.TCPConn))
	})
}

// dial connects to another agent. The connection breaks once the far end has
// been silent for timeout, in wall time.
func (a *agent) dial(ctx context.Context, to netip.Addr, timeout time.Duration) (*net.TCPConn, error) {
	dialer := net.Dialer{
		Timeout:         timeout,
		LocalAddr:       &net.TCPAddr{IP: a.setup.Self.Addr.AsSlice()},
		Control:         socketOptions(a.options.Interface, timeout),
		KeepAliveConfig: keepAlive(timeout),
	}
	conn, err := dialer.DialContext(ctx, "tcp4", netip.AddrPortFrom(to, wire.PeerPort).String())
	if err != nil {
		return nil, err
	}
	return conn.(*net.TCPConn), nil
}

// keepAlive notices a dead peer while nothing is in flight.
func keepAlive(timeout time.Duration) net.KeepAliveConfig {
	return net.KeepAliveConfig{Enable: true, Idle: timeout, Interval: timeout / 2, Count: 2}
}

func socketOptions(device string, timeout time.Duration) func(string, string, syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) error {
		var failure error
		err := raw.Control(func(handle uintptr) {
			fd := int(handle)
			// An agent starts before its node has an address.
			failure = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1)
			if device != "" {
				failure = errors.Join(failure, unix.BindToDevice(fd, device))
			}
			if timeout > 0 {
				failure = errors.Join(failure, unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(timeout.Milliseconds())))
			}
		})
		return errors.Join(err, failure)
	}
}

// cork makes a connection send only full segments, or else what is left.
func cork(conn *net.TCPConn, on bool) {
	value := 0
	if on {
		value = 1
	}
	_ = onSocket(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_CORK, value) })
}

// handshakeRTT returns the kernel's measure of a new connection's round trip,
// which unlike the time that connecting took leaves out lost SYNs.
func handshakeRTT(conn *net.TCPConn, took time.Duration) time.Duration {
	if info, err := tcpInfo(conn); err == nil && info.Rtt > 0 {
		return micros(info.Rtt)
	}
	return took
}

func tcpInfo(conn *net.TCPConn) (info *unix.TCPInfo, err error) {
	err = onSocket(conn, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		return err
	})
	return info, err
}

func onSocket(conn *net.TCPConn, use func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = use(int(fd)) })
	return errors.Join(err, failure)
}
