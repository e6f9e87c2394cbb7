//go:build linux

package swarm

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

const (
	surveyEchoes = 32
	// A rate is measured for burstTime or burstLimit, whichever comes first.
	burstTime  = 300 * time.Millisecond
	burstLimit = 256 * units.MB
	surveyTime = time.Minute

	// In a survey, each block begins with one of these bytes.
	echoBlock  = 'e' // nothing follows; it is sent back
	bulkBlock  = 'b' // bulkLength bytes follow, and are dropped
	bulkLength = 64 << 10
)

type surveyRequest struct {
	Peer netip.AddrPort
	Rate bool // measure the rate too, which loads the underlay for a moment
}

// survey describes the underlay from one worker to another.
type survey struct {
	Delay time.Duration // one way
	Rate  units.Rate
	MTU   int // the largest that a link can have in a tunnel
}

func takeSurvey(ctx context.Context, request surveyRequest, config *tls.Config) (s survey, err error) {
	if s.MTU, err = linkshaper.TunnelMTU(request.Peer.Addr()); err != nil {
		return s, err
	}
	ctx, cancel := context.WithTimeout(ctx, surveyTime)
	defer cancel()
	conn, err := dialTLS(ctx, request.Peer.String(), config)
	if err != nil {
		return s, fmt.Errorf("%w; the hosts must reach each other on any TCP and UDP port", err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.NetConn().Close() })()

	// The shortest trip is the one that waited in no queue.
	for echo := range surveyEchoes {
		sent := time.Now()
		if err := exchange(conn); err != nil {
			return s, err
		}
		if half := time.Since(sent) / 2; echo == 0 || half < s.Delay {
			s.Delay = half
		}
	}
	if request.Rate {
		s.Rate, err = measureRate(conn, 2*s.Delay)
	}
	return s, err
}

func exchange(conn io.ReadWriter) error {
	block := []byte{echoBlock}
	if _, err := conn.Write(block); err != nil {
		return err
	}
	_, err := io.ReadFull(conn, block)
	return err
}

func measureRate(conn io.ReadWriter, rtt time.Duration) (units.Rate, error) {
	block := make([]byte, 1+bulkLength)
	block[0] = bulkBlock
	began, sent := time.Now(), units.Bytes(0)
	for ; sent < burstLimit && time.Since(began) < burstTime; sent += bulkLength {
		if _, err := conn.Write(block); err != nil {
			return 0, err
		}
	}
	// The echo comes back only once all before it has arrived.
	err := exchange(conn)
	return units.Rate(float64(sent) * 8 / max(time.Since(began)-rtt, time.Microsecond).Seconds()), err
}

// answerSurvey is the other end of takeSurvey.
func answerSurvey(ctx context.Context, conn *tls.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.NetConn().Close() })()
	_ = conn.SetDeadline(time.Now().Add(surveyTime))
	kind := make([]byte, 1)
	for {
		_, err := io.ReadFull(conn, kind)
		switch {
		case err != nil:
		case kind[0] == echoBlock:
			_, err = conn.Write(kind)
		default:
			_, err = io.CopyN(io.Discard, conn, bulkLength)
		}
		if err != nil {
			return
		}
	}
}
