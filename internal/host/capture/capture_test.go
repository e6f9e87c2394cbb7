//go:build linux

package capture

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket/pcapgo"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// star is a hub, 10.0.0.1, with links to other nodes.
type star struct {
	t       *testing.T
	network *linkshaper.Network
	hub     *linkshaper.Namespace
}

func newStar(t *testing.T) *star {
	testenv.Root(t)
	network, err := linkshaper.Open(linkshaper.Config{})
	check(t, err)
	t.Cleanup(func() { check(t, network.Close()) })
	s := &star{t: t, network: network}
	s.hub = s.node(1)
	return s
}

func addr(i byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, i}) }

func (s *star) node(i byte) *linkshaper.Namespace {
	holder := exec.Command("sleep", "60")
	holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	check(s.t, holder.Start())
	defer func() { _, _ = holder.Process.Kill(), holder.Wait() }()
	file, err := os.Open(fmt.Sprintf("/proc/%d/ns/net", holder.Process.Pid))
	check(s.t, err)
	defer file.Close()
	ns, err := s.network.AddNamespace(int(file.Fd()), linkshaper.Node{Name: "node", Addr: addr(i)})
	check(s.t, err)
	return ns
}

// spoke adds the node 10.0.0.i behind the interface toi, and returns a way to send it datagrams.
// It has no route back, so nothing else crosses the link.
func (s *star) spoke(i byte) (send func(size int)) {
	links, err := s.network.AddLinks([]linkshaper.LinkSpec{{A: s.hub, B: s.node(i), NameA: fmt.Sprint("to", i), State: linkshaper.State{Up: true}}})
	check(s.t, err)
	check(s.t, s.network.SetRoutes([]linkshaper.Route{{In: s.hub, To: netip.PrefixFrom(addr(i), 32), Via: links[0]}}))
	var conn net.Conn
	check(s.t, s.hub.Do(func() (err error) {
		conn, err = net.Dial("udp", netip.AddrPortFrom(addr(i), 9).String())
		return err
	}))
	s.t.Cleanup(func() { conn.Close() })
	return func(size int) {
		_, err := conn.Write(make([]byte, size))
		check(s.t, err)
	}
}

// start returns a capture's stream, once it is listening, and a way to wait for its error.
func (s *star) start(ctx context.Context, options Options) (stream io.Reader, wait func() error) {
	reader, writer := io.Pipe()
	var group sync.WaitGroup
	var err error
	group.Go(func() {
		err = Write(ctx, s.hub, options, writer)
		writer.Close()
	})
	s.t.Cleanup(func() {
		reader.Close()
		group.Wait()
	})
	head := make([]byte, 4096)
	n, _ := reader.Read(head)
	return io.MultiReader(bytes.NewReader(head[:n]), reader), func() error {
		group.Wait()
		return err
	}
}

func TestTsharkReadsEveryLinkOldAndNew(t *testing.T) {
	tshark := testenv.Program(t, "tshark")
	s := newStar(t)
	old := s.spoke(2)
	stream, wait := s.start(t.Context(), Options{Count: 2, Snaplen: 60})
	old(1000)
	s.spoke(3)(10)
	old(1)

	command := exec.Command(tshark, "-n", "-r-", "-Tfields", "-Eseparator=,",
		"-eframe.interface_name", "-eframe.packet_flags_direction", "-eframe.len", "-eframe.cap_len", "-eip.dst")
	command.Stdin = stream
	output, err := command.Output()
	check(t, errors.Join(err, wait()))
	want := []string{"to2,0x00000002,1042,60,10.0.0.2", "to3,0x00000002,52,52,10.0.0.3"}
	if got := strings.Fields(string(output)); !slices.Equal(got, want) {
		t.Errorf("tshark read %q, want %q", got, want)
	}
}

func TestOneLinkIsStreamedUntilTheEnd(t *testing.T) {
	s := newStar(t)
	wanted, other := s.spoke(2), s.spoke(3)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stream, wait := s.start(ctx, Options{Interface: "to2"})
	reader, err := pcapgo.NewNgReader(stream, pcapgo.DefaultNgReaderOptions)
	check(t, err)
	for size := range 3 {
		other(500)
		wanted(size)
		data, _, err := reader.ReadPacketData()
		check(t, err)
		if len(data) != 42+size {
			t.Fatalf("read a frame of %d bytes, want %d", len(data), 42+size)
		}
	}
	cancel()
	if _, _, err := reader.ReadPacketData(); !errors.Is(err, io.EOF) {
		t.Errorf("after the end: %v", err)
	}
	check(t, wait())
}

func TestSlowReaderIsToldWhatItMissed(t *testing.T) {
	defer func(usual int) { bufferBytes = usual }(bufferBytes)
	bufferBytes = 16 << 10
	s := newStar(t)
	send := s.spoke(2)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	stream, wait := s.start(ctx, Options{})
	for range 500 {
		send(1000)
	}
	reader, err := pcapgo.NewNgReader(stream, pcapgo.DefaultNgReaderOptions)
	check(t, err)
	// The first packet to find room again carries the count.
	for err == nil {
		var options pcapgo.NgPacketOptions
		if _, _, options, err = reader.ZeroCopyReadPacketDataWithOptions(); options.DropCount != nil {
			cancel()
		}
		send(0)
	}
	if err := wait(); err == nil || !strings.Contains(err.Error(), "the capture lacks") {
		t.Errorf("got the error %v", err)
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	s := newStar(t)
	for _, options := range []Options{{Interface: "absent"}, {Count: -1}, {Snaplen: -1}} {
		var out bytes.Buffer
		if err := Write(t.Context(), s.hub, options, &out); err == nil || out.Len() > 0 {
			t.Errorf("%+v: error %v after %d bytes", options, err, out.Len())
		}
	}
}
