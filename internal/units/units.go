// Package units holds the quantities that scenarios and commands spell with a unit.
package units

import "time"

// Rate is a data rate in bits per second.
type Rate int64

// Bytes is a data size.
type Bytes int64

// Decimal multiples, as network equipment and disks count them.
const (
	Kbps Rate = 1000
	Mbps      = 1000 * Kbps
	Gbps      = 1000 * Mbps

	KB Bytes = 1000
	MB       = 1000 * KB
	GB       = 1000 * MB
)

// TimeFor returns how long size takes to send at the rate.
func (r Rate) TimeFor(size Bytes) time.Duration {
	return time.Duration(float64(size) * 8 / float64(r) * float64(time.Second))
}
