//go:build linux

package linkshaper

import (
	"errors"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// poller waits for sockets and for an alarm, to the microsecond. Go's own
// timers are rounded to a millisecond. The alarm is a timerfd, which unlike a
// timeout is not subject to timer slack.
//
// Calls that cannot block bypass the Go scheduler, which would otherwise take
// the thread's processor away during the longer ones.
type poller struct {
	epoll, timer, stop int
	start              time.Time
	alarm              time.Duration
	events             [256]unix.EpollEvent
	ready              []int32
}

// ownEvent tags the timer's and the interrupt's events.
const ownEvent = -1

func openPoller() (*poller, error) {
	p := &poller{}
	var errs [3]error
	p.epoll, errs[0] = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	p.timer, errs[1] = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	p.stop, errs[2] = unix.Eventfd(0, unix.EFD_CLOEXEC)
	p.start = time.Now()
	err := errors.Join(errs[:]...)
	if err == nil {
		// Edge triggering saves reading the timer.
		err = errors.Join(p.add(p.timer, ownEvent, unix.EPOLLET), p.add(p.stop, ownEvent, 0))
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) close() {
	for _, fd := range []int{p.epoll, p.timer, p.stop} {
		unix.Close(fd)
	}
}

func (p *poller) add(fd int, tag int32, flags uint32) error {
	return unix.EpollCtl(p.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN | flags, Fd: tag})
}

// interrupt ends this wait and all later ones. It is safe in any goroutine.
func (p *poller) interrupt() {
	_, _ = unix.Write(p.stop, native.AppendUint64(nil, 1)) // fails only when the counter is full
}

// now starts at an hour, so that zero can stand for "no time".
func (p *poller) now() time.Duration { return time.Hour + time.Since(p.start) }

// wait returns the tags of the readable sockets, or none once the alarm has
// rung. An alarm of zero never rings. The tags are valid until the next call.
func (p *poller) wait(alarm time.Duration) ([]int32, error) {
	if err := p.setAlarm(alarm); err != nil {
		return nil, err
	}
	count, err := unix.EpollWait(p.epoll, p.events[:], -1)
	if err != nil && !errors.Is(err, unix.EINTR) {
		return nil, err
	}
	return p.tags(count), nil
}

// sleep waits for the alarm alone, which must be near, since interrupt does not end it.
func (p *poller) sleep(alarm time.Duration) error {
	if err := p.setAlarm(alarm); err != nil {
		return err
	}
	var rings [8]byte
	if _, err := unix.Read(p.timer, rings[:]); err != nil && !errors.Is(err, unix.EINTR) {
		return err
	}
	p.alarm = 0
	return nil
}

func (p *poller) setAlarm(alarm time.Duration) error {
	if alarm == p.alarm {
		return nil
	}
	var setting unix.ItimerSpec
	if alarm != 0 {
		setting.Value = unix.NsecToTimespec(int64(max(alarm-p.now(), 1)))
	}
	if _, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(p.timer), 0, uintptr(unsafe.Pointer(&setting)), 0, 0, 0); errno != 0 {
		return errno
	}
	p.alarm = alarm
	return nil
}

// poll returns the tags of the sockets that are readable now.
func (p *poller) poll() ([]int32, error) {
	count, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll), uintptr(unsafe.Pointer(&p.events[0])), uintptr(len(p.events)), 0, 0, 0)
	if errno != 0 && errno != unix.EINTR {
		return nil, errno
	}
	return p.tags(int(count)), nil
}

func (p *poller) tags(count int) []int32 {
	p.ready = p.ready[:0]
	for _, event := range p.events[:max(count, 0)] {
		if event.Fd == ownEvent {
			p.alarm = 0 // it has rung
		} else {
			p.ready = append(p.ready, event.Fd)
		}
	}
	return p.ready
}

func writeNow(s socket, data []byte) error {
	if _, _, errno := unix.RawSyscall(unix.SYS_WRITE, uintptr(s), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data))); errno != 0 {
		return errno
	}
	return nil
}

const batchSize = 64

// batchReader reads many datagrams with one recvmmsg, which x/sys/unix lacks, into buffers that it reuses.
type batchReader struct {
	headers [batchSize]struct {
		unix.Msghdr
		length uint32
	}
	vectors [batchSize]unix.Iovec
	buffers [batchSize][]byte
}

// newBatchReader makes room for a copied frame, and for a batch of nftables' notifications.
func newBatchReader(frameBytes int) *batchReader {
	const headerBytes, batchBytes = 512, 8192
	r := &batchReader{}
	for i := range batchSize {
		r.buffers[i] = make([]byte, max(frameBytes, batchBytes)+headerBytes)
		r.vectors[i].Base = &r.buffers[i][0]
		r.vectors[i].SetLen(len(r.buffers[i]))
		r.headers[i].Iov = &r.vectors[i]
		r.headers[i].SetIovlen(1)
	}
	return r
}

// read returns how many datagrams were waiting.
func (r *batchReader) read(s socket) (int, error) {
	count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s), uintptr(unsafe.Pointer(&r.headers[0])), batchSize, unix.MSG_DONTWAIT, 0, 0)
	switch errno {
	case 0:
		return int(count), nil
	case unix.EAGAIN, unix.EINTR:
		return 0, nil
	}
	return 0, errno
}

func (r *batchReader) datagram(i int) []byte { return r.buffers[i][:r.headers[i].length] }
