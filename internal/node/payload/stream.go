//go:build linux

package payload

import (
	"errors"
	"hash/crc32"
	"io"
	"math"
	"net"
	"os"

	"golang.org/x/sys/unix"
)

const (
	bufferSize = 128 << 10 // with the pattern, small enough to stay in a core's cache
	maxBatch   = 1 << 20
)

// ErrShortFile means that a file shrank while it was being sent.
var ErrShortFile = errors.New("the file is shorter than its task says")

// SendFile writes the bytes of a file from offset up to end. Like Pattern.Send, it copies them.
func SendFile(conn io.Writer, file *os.File, offset, end int64) error {
	sent, err := io.Copy(conn, io.NewSectionReader(file, offset, end-offset))
	if err == nil && sent < end-offset {
		return ErrShortFile
	}
	return err
}

// Receive reads exactly size bytes, and hands them to consume piece by piece.
func Receive(conn *net.TCPConn, size int64, consume func([]byte) error) error {
	if size == 0 {
		return nil
	}
	// Unlike the heap, a mapping goes back to the system with the last byte.
	buffer, err := unix.Mmap(-1, 0, int(min(size, bufferSize)), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_POPULATE)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	defer func() { _ = unix.Munmap(buffer) }()
	MakeRoom(conn, size)
	batch := Batcher{Conn: conn}
	defer batch.Expect(0, 0)
	for received := int64(0); received < size; {
		batch.Expect(received, size-received)
		n, err := conn.Read(buffer[:min(int64(len(buffer)), size-received)])
		if err != nil {
			return err
		}
		if err := consume(buffer[:n]); err != nil {
			return err
		}
		received += int64(n)
	}
	return nil
}

// Batcher lets data gather in a socket before its reader is woken. Waking
// costs more than copying a packet does.
type Batcher struct {
	Conn *net.TCPConn
	mark int64
}

// Expect sets the size of a batch. It grows with what has been received, so
// that slow start is not held back, and never exceeds what is still to come,
// so that the last byte is seen at once.
func (b *Batcher) Expect(received, remaining int64) {
	mark := min(received/16, remaining, maxBatch) &^ (64<<10 - 1)
	if mark == b.mark {
		return
	}
	b.mark = mark
	setLowWater(b.Conn, mark)
}

// MakeRoom grows a receive buffer to hold size bytes, as far as tcp_rmem allows.
// Left alone it grows only as it is read, so that a reader that the host is slow
// to wake would hold up slow start. Unlike SO_RCVBUF, a low-water mark is not
// capped by a setting of the host, and the buffer that it asks for stays.
func MakeRoom(conn *net.TCPConn, size int64) {
	if size > maxBatch {
		setLowWater(conn, min(size, math.MaxInt32))
		setLowWater(conn, 0)
	}
}

func setLowWater(conn *net.TCPConn, bytes int64) {
	if raw, err := conn.SyscallConn(); err == nil {
		// Without it the reader merely wakes more often.
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, int(bytes)) })
	}
}

// Sum extends a CRC-32C, which processors compute in hardware.
func Sum(sum uint32, data []byte) uint32 {
	return crc32.Update(sum, crc32.MakeTable(crc32.Castagnoli), data)
}

// SumFile returns the CRC-32C of the first size bytes of a file.
func SumFile(file *os.File, size int64) (uint32, error) {
	sum := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	n, err := io.Copy(sum, io.NewSectionReader(file, 0, size))
	if err == nil && n < size {
		err = ErrShortFile
	}
	return sum.Sum32(), err
}
