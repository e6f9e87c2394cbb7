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

)

// packetBytes returns how much a paced sender lets go at a time. It follows the
// rule by which linkshaper sizes TCP's packets: 2 ms of the path's goodput, but
// 32 segments where they fit a link's burst of 4 ms.
func packetBytes(bytesPS float64) float64 {
	const burstS, least, usual, most = 0.004, 2 * segmentBytes, 32 * segmentBytes, 240 << 10
	burst := bytesPS * burstS
	if burst < usual {
		return max(burst/2, least)
	}
	return min(max(burst/2, usual), most)
}

// goodput returns the payload bytes a second that a rate carries.
func goodput(rate units.Rate) float64 { return float64(rate) / 8 * segmentBytes / frameBytes }

// Goodput returns what is left of a link's rate for payloads.
func Goodput(rate units.Rate) units.Rate { return units.Rate(8 * goodput(rate)) }

// PacketBytes returns the payload of one of TCP's large packets, on a path of that rate.
func PacketBytes(rate units.Rate) float64 { return packetBytes(goodput(rate)) }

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
	if first := packetBytes(bytesPS); window < pathBytes && left > first {
		// The payload ends within slow start. Linux paces at twice its growing
		// window a round trip, which is (window + sent)/RTT, up to the link's rate.
		paced := min(left-first, pathBytes-window)
		lastS += rttS*math.Log1p(paced/window) - paced/bytesPS
	}
	return duration(tookS + lastS - bytes/bytesPS)
}

// duration rounds seconds, and bounds them so that sums of them fit a Duration.
func duration(seconds float64) time.Duration {
	const longestS = 1e9
	return time.Duration(min(max(seconds, 0), longestS)*float64(time.Second) + 0.5)
}
