package topology

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math/bits"
	"net/netip"
	"slices"
)

// The networks that hold every node's addresses.
var (
	Network  = netip.MustParsePrefix("10.0.0.0/8")
	Network6 = Prefix6(Network)
)

// Addresses are laid out so that a prefix covers nodes that are near each
// other, and which therefore share a next hop from most places.
const (
	// A node takes every fourth address, so none ends in .0 or .255.
	spacingBits   = 2
	numberLimit   = 1 << (24 - spacingBits)
	groundNumbers = 1 << (16 - spacingBits) // 10.0.0.0/16 is for the ground, if that is enough
)

func (c *Constellation) assignAddresses() error {
	c.setAddress(c.Center, 0)
	block := 1 << bitsFor(c.Stations)
	c.numberStations(c.stations(), block, block)

	next := max(groundNumbers, 2*block)
	for _, sh := range c.shells {
		planes := sh.planes
		if grid, _ := sh.isls.(fixedPairs); len(grid) == 0 {
			planes = [][]NodeID{slices.Concat(planes...)}
		}
		longest := len(slices.MaxFunc(planes, func(a, b []NodeID) int { return len(a) - len(b) }))
		indexBits, planeBits := bitsFor(longest), bitsFor(len(planes))
		block = 1 << (indexBits + planeBits)
		next = (next + block - 1) / block * block
		for p, plane := range planes {
			for index, id := range plane {
				c.setAddress(id, next+interleave(index*longest/len(plane), indexBits, p, planeBits))
			}
		}
		next += block
	}
	if next > numberLimit {
		return errors.New("the nodes do not fit in 10.0.0.0/8; use fewer, or planes of more even size")
	}
	return nil
}

func bitsFor(count int) int { return bits.Len(uint(max(count, 1) - 1)) }

// interleave takes bits from a and b in turn, highest first, so that a prefix
// is a patch of the grid. That needs half the routes of one prefix a plane.
func interleave(a, aBits, b, bBits int) int {
	code := 0
	for aBits+bBits > 0 {
		if aBits > 0 {
			aBits--
			code = code<<1 | a>>aBits&1
		}
		if bBits > 0 {
			bBits--
			code = code<<1 | b>>bBits&1
		}
	}
	return code
}

// numberStations halves the stations along their widest axis, and the block with them.
func (c *Constellation) numberStations(stations []NodeID, first, block int) {
	if len(stations) <= 1 {
		for _, id := range stations {
			c.setAddress(id, first)
		}
		return
	}
	var along func(a, b NodeID) int
	widestKm := -1.0
	for axis := range 3 {
		coordinate := func(id NodeID) float64 {
			fixed := c.site(id).fixed
			return [...]float64{fixed.X, fixed.Y, fixed.Z}[axis]
		}
		compare := func(a, b NodeID) int { return cmp.Compare(coordinate(a), coordinate(b)) }
		if widthKm := coordinate(slices.MaxFunc(stations, compare)) - coordinate(slices.MinFunc(stations, compare)); widthKm > widestKm {
			along, widestKm = compare, widthKm
		}
	}
	slices.SortStableFunc(stations, along)
	c.numberStations(stations[:len(stations)/2], first, block/2)
	c.numberStations(stations[len(stations)/2:], first+block/2, block/2)
}

func (c *Constellation) setAddress(id NodeID, number int) {
	var raw [4]byte
	binary.BigEndian.PutUint32(raw[:], 10<<24|uint32(number)<<spacingBits|1)
	c.Nodes[id].Addr = netip.AddrFrom4(raw)
	c.Nodes[id].Addr6 = addr6(c.Nodes[id].Addr)
}

// addr6 embeds an IPv4 address in the unique local network fd7e:57be:d000::/96.
func addr6(addr netip.Addr) netip.Addr {
	raw := [16]byte{0xfd, 0x7e, 0x57, 0xbe, 0xd0}
	copy(raw[12:], addr.AsSlice())
	return netip.AddrFrom16(raw)
}

// Prefix6 returns the IPv6 prefix that covers the same nodes as an IPv4 prefix.
func Prefix6(prefix netip.Prefix) netip.Prefix {
	return netip.PrefixFrom(addr6(prefix.Addr()), 96+prefix.Bits())
}
