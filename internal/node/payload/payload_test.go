//go:build linux

package payload

import (
	"bytes"
	"errors"
	"net"
	"testing"
)

func connect(t testing.TB) (sender, receiver *net.TCPConn) {
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if sender, err = net.DialTCP("tcp4", nil, listener.Addr().(*net.TCPAddr)); err == nil {
		receiver, err = listener.AcceptTCP()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { sender.Close(); receiver.Close() })
	return sender, receiver
}

func pattern(t testing.TB, seed uint64, size int64) *Pattern {
	p, err := NewPattern(seed, size)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(p.Close)
	return p
}

func TestWhatIsSentFromAnOffsetIsThePattern(t *testing.T) {
	for _, size := range []int64{1, 7, period, period + 1, 6_000_003} {
		var whole, got bytes.Buffer
		if err := pattern(t, 7, size).Copy(&whole, size); err != nil || int64(whole.Len()) != size {
			t.Fatalf("copied %d bytes of %d: %v", whole.Len(), size, err)
		}
		sender, receiver := connect(t)
		offset, p := size/3, pattern(t, 7, size)
		sent := make(chan error)
		go func() { sent <- p.Send(sender, offset, size) }()
		// The connection stays open, so this hangs if the last batch waits for more.
		err := Receive(receiver, size-offset, func(data []byte) error { got.Write(data); return nil })
		if err := errors.Join(err, <-sent); err != nil {
			t.Fatal(err)
		}
		if !bytes.Equal(got.Bytes(), whole.Bytes()[offset:]) || !p.Matches(got.Bytes(), offset) {
			t.Errorf("size %d: other bytes arrived", size)
		}
	}
}

func TestDamageDoesNotMatch(t *testing.T) {
	const size = 3 * period
	p := pattern(t, 1, size)
	var whole bytes.Buffer
	if err := p.Copy(&whole, size); err != nil {
		t.Fatal(err)
	}
	data := whole.Bytes()
	if pattern(t, 2, size).Matches(data, 0) {
		t.Error("another task's payload matches")
	}
	if p.Matches(data[4096:], 0) {
		t.Error("data that slipped by a page matches")
	}
	data[2*period+5] ^= 1
	if p.Matches(data, 0) {
		t.Error("a flipped bit matches")
	}
}

func TestSumIsCRC32C(t *testing.T) {
	// The check value of the CRC catalogues.
	if got := Sum(Sum(0, []byte("1234")), []byte("56789")); got != 0xe3069283 {
		t.Errorf("got %#x", got)
	}
}

// BenchmarkPayload moves and checks 100 MB over loopback. The baseline moves
// it with plain writes and reads, and checks nothing.
func BenchmarkPayload(b *testing.B) {
	const size = 100_000_000
	run := func(send, receive func(*net.TCPConn) error) func(*testing.B) {
		return func(b *testing.B) {
			sender, receiver := connect(b)
			b.SetBytes(size)
			for b.Loop() {
				sent := make(chan error)
				go func() { sent <- send(sender) }()
				if err := errors.Join(receive(receiver), <-sent); err != nil {
					b.Fatal(err)
				}
			}
		}
	}
	p := pattern(b, 1, size)
	b.Run("checked", run(func(conn *net.TCPConn) error { return p.Send(conn, 0, size) }, func(conn *net.TCPConn) error {
		var offset int64
		return Receive(conn, size, func(data []byte) error {
			if offset += int64(len(data)); !p.Matches(data, offset-int64(len(data))) {
				return errors.New("damaged")
			}
			return nil
		})
	}))
	buffer := make([]byte, bufferSize)
	b.Run("baseline", run(func(conn *net.TCPConn) error { return p.Copy(conn, size) }, func(conn *net.TCPConn) (err error) {
		for left, n := size, 0; left > 0 && err == nil; left -= n {
			n, err = conn.Read(buffer)
		}
		return err
	}))
}
