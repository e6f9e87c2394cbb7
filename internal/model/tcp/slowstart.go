// Package tcp is the model of a payload's transfer. The simulator moves its
// payloads with it, and an emulated run sets it beside each measured time.
//
// A transfer first loses the time that slow start costs it. Then it gets the
// smallest of its equal shares of the links on its path, less their headers.
// Its last byte arrives one path delay after it was sent. No constant is fitted.
package tcp

import (
	"math"
	"time"

	"github.com/phoenix-testbed/testbed/internal/units"
)

const (
	segmentBytes  = 1448              // payload of a segment with IPv4 and TCP timestamps
	frameBytes    = 1514              // the same on the wire, which is what a link's rate counts
	initialWindow = 10 * segmentBytes // RFC 6928

	// A paced sender lets go of one packet at a time. The nodes make it this long,
	// within the least that they are set to and the most that their links take.
	packetTime                     = 2 * time.Millisecond
	minPacketBytes, maxPacketBytes = 32 * segmentBytes, 240 << 10
)

// goodput returns the payload bytes a second that a rate carries.
func goodput(rate units.Rate) float64 { return float64(rate) / 8 * segmentBytes / frameBytes }

// Goodput returns what is left of a link's rate for payloads.
func Goodput(rate units.Rate) units.Rate { return units.Rate(8 * goodput(rate)) }

// Setup bounds what a lone payload takes beyond its bytes, from the wish to send
// it to the receiver's answer, on a path of that rate and one-way delay.
func Setup(rate units.Rate, delay time.Duration) time.Duration {
	const longPayloadS = 3600
	// One round trip each for the handshake, for the last byte and its answer,
	// and for a payload that ends while slow start still paces it.
	return 3*2*delay + slowStartCost(longPayloadS*goodput(rate), goodput(rate), 2*delay)
}

// slowStartCost returns how much longer a lone sender takes over a payload
// than it would at the path's full goodput.
//
// Counting this as a wait before the first byte, and not as a slow beginning,
// gives a lone transfer the same time, and leaves every byte to be charged to
// the links that it shares with others.
func slowStartCost(bytes, bytesPS float64, roundTrip time.Duration) time.Duration {
	rttS := roundTrip.Seconds()
	pathBytes := bytesPS * rttS // the bandwidth-delay product
	left, window, tookS := bytes, float64(initialWindow), 0.0
	for ; window < pathBytes && window < left; window *= 2 {
		left -= window
		tookS += rttS
	}
	lastS := left / bytesPS
	packetBytes := min(max(bytesPS*packetTime.Seconds(), minPacketBytes), maxPacketBytes)
	if window < pathBytes && left > packetBytes {
		// The payload ends within slow start. Linux paces at twice its growing
		// window a round trip, which is (window + sent)/RTT, up to the link's rate.
		paced := min(left-packetBytes, pathBytes-window)
		lastS += rttS*math.Log1p(paced/window) - paced/bytesPS
	}
	return duration(tookS + lastS - bytes/bytesPS)
}

// duration rounds seconds, and bounds them so that sums of them fit a Duration.
func duration(seconds float64) time.Duration {
	const longestS = 1e9
	return time.Duration(min(max(seconds, 0), longestS)*float64(time.Second) + 0.5)
}
