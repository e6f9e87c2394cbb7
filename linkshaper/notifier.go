//go:build linux

package linkshaper

import (
	"cmp"
	"errors"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// notifier hears from the kernel in which namespaces an interface or a qdisc has changed.
//
// One socket listens to them all. The kernel offers every new route to each listening
// socket of any namespace, so one in each would make routes cost time in n².
// It hears the namespaces that have an ID in its own, which is an empty one so as to leave the host's alone.
type notifier struct {
	listener, control socket
	// senders holds, by ID, the address of the namespace's control socket, whose changes are ours.
	senders []uint32
}

func openNotifier() (*notifier, error) {
	home, err := newNamespace()
	if err != nil {
		return nil, err
	}
	defer unix.Close(home)
	n := &notifier{listener: noSocket, control: noSocket}
	err = inNamespace(home, func() (err error) {
		if n.control, err = openSocket(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		if n.listener, err = openSocket(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		return cmp.Or(
			n.listener.enlarge(),
			unix.SetsockoptInt(int(n.listener), unix.SOL_NETLINK, unix.NETLINK_LISTEN_ALL_NSID, 1),
			unix.Bind(int(n.listener), &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_LINK | unix.RTMGRP_TC}))
	})
	if err != nil {
		n.close()
		return nil, err
	}
	return n, nil
}

func (n *notifier) close() {
	n.listener.close()
	n.control.close()
}

// add gives a namespace the next ID.
func (n *notifier) add(ns *Namespace) error {
	own, err := unix.Getsockname(int(ns.control))
	address, ok := own.(*unix.SockaddrNetlink)
	if !ok {
		return ns.wrap(explain("read its socket's address", "", cmp.Or[error](err, unix.EAFNOSUPPORT)))
	}
	err = ns.withFD(func(fd int) error {
		return n.control.do(request{what: "give the namespace an ID", kind: unix.RTM_NEWNSID, parts: []part{
			nl.NewRtGenMsg(), uint32Attr(unix.NETNSA_FD, uint32(fd)), uint32Attr(unix.NETNSA_NSID, uint32(len(n.senders))),
		}})
	})
	if err == nil {
		n.senders = append(n.senders, address.Pid)
	}
	return err
}

// drain calls changed with an ID for each notification since the last call. It reports false if any were lost.
func (n *notifier) drain(changed func(id int)) (complete bool) {
	var header [unix.NLMSG_HDRLEN]byte // the kernel drops the rest
	control := make([]byte, unix.CmsgSpace(4))
	for complete = true; ; {
		_, controlBytes, _, _, err := unix.Recvmsg(int(n.listener), header[:], control, 0)
		switch {
		case errors.Is(err, unix.ENOBUFS):
			complete = false
			continue
		case err != nil:
			return complete && errors.Is(err, unix.EAGAIN)
		case controlBytes < unix.CmsgLen(4):
			continue // from the listener's own namespace
		}
		const senderOffset = 12
		id := int(native.Uint32(control[unix.CmsgLen(0):]))
		if id < len(n.senders) && native.Uint32(header[senderOffset:]) != n.senders[id] {
			changed(id)
		}
	}
}
