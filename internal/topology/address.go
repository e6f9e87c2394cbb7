package topology

import (
	"encoding/binary"
	"errors"
	"math/bits"
	"net/netip"
)

// The networks that hold every node's addresses.
var (
	Network  = netip.MustParsePrefix("10.0.0.0/8")
	Network6 = Prefix6(Network)
)

const (
	centerHost    = 1
	firstStation  = 1<<8 + 1
	firstPlane    = 1 << 16
	smallestBlock = 1 << 8
	hostLimit     = 1 << 24
)

// assignAddresses gives each plane an aligned block, so that one prefix covers
// a plane or a run of planes.
func (c *Constellation) assignAddresses() error {
	set := func(id NodeID, host int) {
		var raw [4]byte
		binary.BigEndian.PutUint32(raw[:], 10<<24|uint32(host))
		c.Nodes[id].Addr = netip.AddrFrom4(raw)
		c.Nodes[id].Addr6 = addr6(c.Nodes[id].Addr)
	}
	set(c.Center, centerHost)
	for index := range c.Stations {
		set(NodeID(c.Satellites+index), firstStation+index)
	}
	next := firstPlane
	for _, plane := range c.Planes {
		block := max(smallestBlock, 1<<bits.Len(uint(len(plane))))
		next = (next + block - 1) / block * block
		for index, id := range plane {
			set(id, next+1+index)
		}
		next += block
	}
	if next > hostLimit || firstStation+c.Stations > firstPlane {
		return errors.New("the planes and stations do not fit in 10.0.0.0/8; use fewer")
	}
	return nil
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
