//go:build linux

package linkshaper

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"sync"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// socket is a netlink socket that stays in the namespace it was opened in.
//
// It serves the work of each slot and of each new link; the netlink library does
// the rest. The library sends one request and waits for its acknowledgement, which
// is too slow for the routes of a large network. The kernel carries out requests
// within the send call, so a socket sends many at once, asks for no
// acknowledgements, and then finds any errors waiting.
type socket int

const noSocket socket = -1

// Stay well below the default size of a send buffer, 208 KiB.
const maxSendBytes = 32 << 10

// The kernel allocates as much for each part of a listing as the socket's largest read has asked for.
const readBytes = 8 << 10

var native = binary.NativeEndian

func openSocket(protocol int) (socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, protocol)
	if err != nil {
		return noSocket, explain("open a netlink socket", "", err)
	}
	// Errors then carry the kernel's own words, and no copy of the request.
	for _, option := range []int{unix.NETLINK_CAP_ACK, unix.NETLINK_EXT_ACK} {
		if err := unix.SetsockoptInt(fd, unix.SOL_NETLINK, option, 1); err != nil {
			unix.Close(fd)
			return noSocket, fmt.Errorf("set netlink options: %w; Linux 5.0 or later is needed", err)
		}
	}
	return socket(fd), nil
}

func (s *socket) close() {
	if *s != noSocket {
		unix.Close(int(*s))
		*s = noSocket
	}
}

// request is one netlink message.
type request struct {
	what        string // completes "cannot ..."
	module      string // the kernel module that it needs, if any
	kind, flags uint16
	parts       []part
}

type part = nl.NetlinkRequestData

const (
	create  = unix.NLM_F_CREATE | unix.NLM_F_EXCL
	replace = unix.NLM_F_CREATE | unix.NLM_F_REPLACE
)

func (r request) appendTo(buffer []byte, sequence int) []byte {
	start := len(buffer)
	buffer = appendHeader(buffer, 0, r.kind, r.flags, uint32(sequence))
	for _, part := range r.parts {
		buffer = append(buffer, part.Serialize()...)
	}
	native.PutUint32(buffer[start:], uint32(len(buffer)-start))
	return buffer
}

func appendHeader(buffer []byte, length uint32, kind, flags uint16, sequence uint32) []byte {
	buffer = native.AppendUint32(buffer, length)
	buffer = native.AppendUint16(buffer, kind)
	buffer = native.AppendUint16(buffer, flags|unix.NLM_F_REQUEST)
	buffer = native.AppendUint32(buffer, sequence)
	return native.AppendUint32(buffer, 0)
}

func appendAttribute(buffer []byte, kind uint16, value []byte) []byte {
	buffer = native.AppendUint16(buffer, uint16(unix.NLA_HDRLEN+len(value)))
	buffer = append(native.AppendUint16(buffer, kind), value...)
	return append(buffer, make([]byte, align(len(value))-len(value))...)
}

// do carries out all requests in order, and returns the first error.
func (s socket) do(requests ...request) error {
	var first error
	err := s.doEach(requests, func(i int, err error) {
		if first == nil {
			first = explain(requests[i].what, requests[i].module, err)
		}
	})
	if first != nil {
		return first
	}
	return err
}

// doEach carries out all requests in order, and calls refused for each that
// failed. After an error of its own, it is unknown which ones took effect.
func (s socket) doEach(requests []request, refused func(i int, err error)) error {
	return s.send(len(requests), func(buffer []byte, i int) []byte { return requests[i].appendTo(buffer, i) }, refused)
}

// scratch holds messages on their way to or from the kernel. A new one for each call would be half of an idle run's garbage.
type scratch [2 * maxSendBytes]byte

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// send is doEach for requests that encode appends to a buffer, with i as their sequence number. It may leave one out.
func (s socket) send(count int, encode func(buffer []byte, i int) []byte, refused func(i int, err error)) error {
	memory := scratches.Get().(*scratch)
	defer scratches.Put(memory)
	buffer := memory[:0]
	for i := range count {
		buffer = encode(buffer, i)
		if len(buffer) == 0 || len(buffer) < maxSendBytes && i < count-1 {
			continue
		}
		if _, err := unix.Write(int(s), buffer); err != nil {
			return fmt.Errorf("send to netlink: %w", err)
		}
		buffer = buffer[:0]
		if err := s.readErrors(refused); err != nil {
			return err
		}
	}
	return nil
}

func (s socket) readErrors(refused func(i int, err error)) (overflow error) {
	buffer := scratches.Get().(*scratch)
	defer scratches.Put(buffer)
	for {
		n, err := unix.Read(int(s), buffer[:readBytes])
		switch {
		case errors.Is(err, unix.EAGAIN):
			return overflow
		case errors.Is(err, unix.ENOBUFS):
			overflow = errors.New("the kernel refused more requests than it could report")
			continue
		case err != nil:
			return fmt.Errorf("read from netlink: %w", err)
		}
		for m := range messages(buffer[:n]) {
			if m.kind == unix.NLMSG_ERROR {
				refused(int(m.sequence), m.err())
			}
		}
	}
}

// ask calls each with the body of every message in the answer to a request,
// whose flags are NLM_F_DUMP for a listing or NLM_F_ACK for one entry. A body lasts only for its call.
func (s socket) ask(r request, each func(body []byte)) error {
	if _, err := unix.Write(int(s), r.appendTo(nil, 0)); err != nil {
		return explain(r.what, "", err)
	}
	buffer := scratches.Get().(*scratch)
	defer scratches.Put(buffer)
	for {
		n, err := unix.Read(int(s), buffer[:readBytes])
		if err != nil {
			return explain(r.what, "", err)
		}
		for m := range messages(buffer[:n]) {
			switch m.kind {
			case unix.NLMSG_DONE:
				return nil
			case unix.NLMSG_ERROR:
				return explain(r.what, "", m.err())
			}
			each(m.body)
		}
	}
}

type message struct {
	kind     uint16
	sequence uint32
	sender   uint32 // the address of the socket that asked
	body     []byte
}

// messages splits a datagram. Unlike the library's parser, it does not allocate.
func messages(data []byte) iter.Seq[message] {
	return func(yield func(message) bool) {
		for len(data) >= unix.NLMSG_HDRLEN {
			length := int(native.Uint32(data))
			if length < unix.NLMSG_HDRLEN || length > len(data) {
				return
			}
			if !yield(message{native.Uint16(data[4:]), native.Uint32(data[8:]), native.Uint32(data[12:]), data[unix.NLMSG_HDRLEN:length]}) {
				return
			}
			data = data[min(align(length), len(data)):]
		}
	}
}

// attributes yields the type and value of each attribute, also without allocating.
func attributes(data []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(data) >= unix.NLA_HDRLEN {
			length := int(native.Uint16(data))
			if length < unix.NLA_HDRLEN || length > len(data) {
				return
			}
			if !yield(native.Uint16(data[2:])&nl.NLA_TYPE_MASK, data[unix.NLA_HDRLEN:length]) {
				return
			}
			data = data[min(align(length), len(data)):]
		}
	}
}

func align(length int) int { return (length + 3) &^ 3 }

// err decodes an NLMSG_ERROR, which may be a mere acknowledgement.
func (m message) err() error {
	errno := unix.Errno(-int32(native.Uint32(m.body)))
	if errno == 0 {
		return nil
	}
	for kind, value := range attributes(m.body[unix.SizeofNlMsgerr:]) {
		if kind == unix.NLMSGERR_ATTR_MSG {
			return fmt.Errorf("%w (%s)", errno, bytes.TrimRight(value, "\x00"))
		}
	}
	return errno
}

// explain returns "cannot <what>", with the way out of the kernel's usual refusals.
// module names the kernel modules that the request needs, if any. It keeps nil.
func explain(what, module string, err error) error {
	advice := ""
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.EPERM):
		advice = "; run as root, or in a user namespace that owns the network namespace"
	case errors.Is(err, unix.EMFILE):
		advice = "; raise the limit on open files with ulimit -n"
	case errors.Is(err, unix.ENOSPC):
		advice = "; raise the limit with sysctl user.max_net_namespaces"
	case module != "" && (errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EOPNOTSUPP)):
		advice = "; the kernel lacks a module: try sudo modprobe -a " + module
	}
	return fmt.Errorf("cannot %s: %w%s", what, err, advice)
}

// raw is a fixed header that the netlink library has no type for.
type raw []byte

func (r raw) Len() int          { return len(r) }
func (r raw) Serialize() []byte { return r }

func uint32Attr(kind int, value uint32) *nl.RtAttr { return nl.NewRtAttr(kind, nl.Uint32Attr(value)) }
func uint64Attr(kind int, value uint64) *nl.RtAttr { return nl.NewRtAttr(kind, nl.Uint64Attr(value)) }
func textAttr(kind int, text string) *nl.RtAttr    { return nl.NewRtAttr(kind, nl.ZeroTerminated(text)) }

func nested(kind int, children ...part) *nl.RtAttr {
	attr := nl.NewRtAttr(kind, nil)
	for _, child := range children {
		attr.AddChild(child)
	}
	return attr
}
