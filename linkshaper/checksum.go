//go:build linux

package linkshaper

import (
	"encoding/binary"

	"golang.org/x/sys/unix"
)

// completeChecksum finishes a TCP or UDP checksum that the sender left to the
// hardware, since a copy of the frame no longer says so. Such a checksum holds
// the sum of the pseudo-header alone; any other is left as it is, right or wrong.
func completeChecksum(frame []byte) {
	protocol, addresses, segment := transportOf(ipPacketOf(frame))
	var field []byte
	switch {
	case protocol == unix.IPPROTO_TCP && len(segment) >= 20:
		field = segment[16:]
	case protocol == unix.IPPROTO_UDP && len(segment) >= 8:
		field = segment[6:]
	default:
		return
	}
	if binary.BigEndian.Uint16(field) != onesSum(uint32(protocol)+uint32(len(segment)), addresses) {
		return
	}
	sum := ^onesSum(0, segment)
	if sum == 0 {
		sum = 0xffff // in UDP, zero stands for no checksum
	}
	binary.BigEndian.PutUint16(field, sum)
}

// ipPacketOf skips VLAN tags and MPLS labels. It returns nil for a frame that cannot hold IP.
func ipPacketOf(frame []byte) []byte {
	for rest := frame[etherTypeOffset:]; len(rest) >= 2+vlanTagBytes; rest = rest[vlanTagBytes:] {
		switch binary.BigEndian.Uint16(rest) {
		case unix.ETH_P_8021Q, unix.ETH_P_8021AD:
		case unix.ETH_P_IP, unix.ETH_P_IPV6:
			return rest[2:]
		case unix.ETH_P_MPLS_UC:
			const labelBytes = 4
			for rest = rest[2:]; len(rest) >= labelBytes; rest = rest[labelBytes:] {
				if isLast := rest[2]&1 != 0; isLast {
					return rest[labelBytes:]
				}
			}
			return nil
		default:
			return nil
		}
	}
	return nil
}

// transportOf returns no segment for a fragment, or for a packet that is cut short.
func transportOf(packet []byte) (protocol byte, addresses, segment []byte) {
	var start, end int
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4 && binary.BigEndian.Uint16(packet[6:])&0x3fff == 0:
		protocol, addresses = packet[9], packet[12:20]
		start, end = 4*int(packet[0]&0xf), int(binary.BigEndian.Uint16(packet[2:]))
	case len(packet) >= 40 && packet[0]>>4 == 6:
		protocol, addresses = packet[6], packet[8:40]
		start, end = 40, 40+int(binary.BigEndian.Uint16(packet[4:]))
	}
	if start > end || end > len(packet) {
		return 0, nil, nil
	}
	return protocol, addresses, packet[start:end]
}

// onesSum is the sum of RFC 1071.
func onesSum(sum uint32, data []byte) uint16 {
	for ; len(data) >= 2; data = data[2:] {
		sum += uint32(binary.BigEndian.Uint16(data))
	}
	if len(data) == 1 {
		sum += uint32(data[0]) << 8
	}
	sum = sum>>16 + sum&0xffff
	return uint16(sum + sum>>16)
}
