//go:build linux

// Package measure holds the built-in ping and perf. They work in wall time.
package measure

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	echoReply   = 0
	echoRequest = 8
	echoSize    = 64 // as iputils sends
)

// Ping sends ICMP echoes, which the far kernel answers without waking its
// agent. It returns the round-trip time of each that came back, waiting up to
// patience after the last.
func Ping(ctx context.Context, from, to netip.Addr, count int, interval, patience time.Duration) ([]time.Duration, error) {
	conn, raw, err := openICMP(from)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var target net.Addr = &net.UDPAddr{IP: to.AsSlice()}
	if raw {
		target = &net.IPAddr{IP: to.AsSlice()}
	}

	// A raw socket sees the replies to every ping in the node.
	token := rand.Uint64()
	start := time.Now()
	unanswered := map[uint32]time.Time{}
	var rtts []time.Duration
	var packet [128]byte
	for sequence := range count {
		request := echo(token, uint32(sequence))
		unanswered[uint32(sequence)] = time.Now()
		// With no route the send fails, and the echo counts as lost.
		if _, err := conn.WriteTo(request, target); err != nil {
			delete(unanswered, uint32(sequence))
		}
		last := sequence == count-1
		until := start.Add(time.Duration(sequence+1) * interval)
		if last {
			until = time.Now().Add(patience)
		}
		_ = conn.SetReadDeadline(until)
		for !last || len(unanswered) > 0 {
			n, _, err := conn.ReadFrom(packet[:])
			now := time.Now()
			if err != nil {
				break
			}
			if n != echoSize || packet[0] != echoReply || binary.BigEndian.Uint64(packet[8:]) != token {
				continue
			}
			answered := binary.BigEndian.Uint32(packet[16:])
			if sent, ok := unanswered[answered]; ok {
				rtts = append(rtts, now.Sub(sent))
				delete(unanswered, answered)
			}
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	return rtts, nil
}

// openICMP prefers a ping socket, which needs no capability where the system allows it.
func openICMP(from netip.Addr) (conn net.PacketConn, raw bool, err error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.IPPROTO_ICMP)
	if raw = err != nil; raw {
		fd, err = unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_ICMP)
	}
	if err != nil {
		return nil, false, fmt.Errorf("open an ICMP socket: %w; the agent needs CAP_NET_RAW", err)
	}
	file := os.NewFile(uintptr(fd), "icmp")
	defer file.Close()
	if err := unix.Bind(fd, &unix.SockaddrInet4{Addr: from.As4()}); err != nil {
		return nil, false, fmt.Errorf("ping from %s: %w", from, err)
	}
	conn, err = net.FilePacketConn(file)
	return conn, raw, err
}

func echo(token uint64, sequence uint32) []byte {
	packet := make([]byte, echoSize)
	packet[0] = echoRequest
	binary.BigEndian.PutUint16(packet[4:], uint16(token))
	binary.BigEndian.PutUint16(packet[6:], uint16(sequence))
	binary.BigEndian.PutUint64(packet[8:], token)
	binary.BigEndian.PutUint32(packet[16:], sequence)
	// The Internet checksum of RFC 1071.
	var sum uint32
	for i := 0; i < len(packet); i += 2 {
		sum += uint32(binary.BigEndian.Uint16(packet[i:]))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	binary.BigEndian.PutUint16(packet[2:], ^uint16(sum))
	return packet
}
