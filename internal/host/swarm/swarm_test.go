//go:build linux

package swarm

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/host/worker"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/internal/units"
)

// fakeHost has only the methods that these tests call.
type fakeHost struct {
	worker.Host
	epoch  chan time.Time
	file   []byte
	closed atomic.Bool
}

func (h *fakeHost) Run(ctx context.Context, epoch time.Time, report func(worker.Report)) error {
	h.epoch <- epoch
	<-ctx.Done()
	report(worker.Report{Health: &record.Health{DelayedPackets: 7}, Samples: record.SampleKinds})
	return nil
}

func (h *fakeHost) Exec(_ context.Context, node topology.NodeID, command execio.Command) (int, error) {
	_, err := io.Copy(command.Stdout, io.MultiReader(strings.NewReader(fmt.Sprint(node, command.Args[0])), command.Stdin))
	return 3, err
}

func (h *fakeHost) CopyIn(_ context.Context, _ topology.NodeID, _ string, archive io.Reader) (err error) {
	h.file, err = io.ReadAll(archive)
	return err
}

func (h *fakeHost) CopyOut(_ context.Context, _ topology.NodeID, path string, archive io.Writer) error {
	if path != "/\xff" {
		return errors.New("no such file")
	}
	_, err := io.Copy(archive, bytes.NewReader(h.file))
	return err
}

func (h *fakeHost) Close(func(worker.Progress)) error {
	h.closed.Store(true)
	return nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// deafen makes the kernel drop all that arrives on a line, as if the other host were cut off.
func deafen(t *testing.T, l *line) {
	raw, err := l.socket.SyscallConn()
	must(t, err)
	dropAll := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
	must(t, raw.Control(func(fd uintptr) {
		err = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &dropAll)
	}))
	must(t, err)
}

// manager admits workers on loopback.
type manager struct {
	ticket  ticket
	callers chan *remote
}

func newManager(t *testing.T) *manager {
	config, ticket, err := issue()
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	m := &manager{ticket, make(chan *remote)}
	m.ticket.Manager = listener.Addr().String()
	var listening sync.WaitGroup
	listening.Go(func() { admit(t.Context(), listener, config, m.callers) })
	t.Cleanup(listening.Wait)
	return m
}

// join starts a worker whose clock is ahead by skew, and tells when it has ended.
func join(t *testing.T, ticket ticket, name string, skew time.Duration) (*fakeHost, <-chan error) {
	host := &fakeHost{epoch: make(chan time.Time, 1)}
	s := &server{host: host, hello: hello{NodeID: name}, now: func() time.Duration { return steady(time.Now()) + skew }}
	ended := make(chan error, 1)
	var life sync.WaitGroup
	life.Go(func() { ended <- s.join(t.Context(), ticket) })
	t.Cleanup(life.Wait)
	return host, ended
}

func TestOnlyTheRunsOwnCredentialsAreAccepted(t *testing.T) {
	m := newManager(t)
	_, other, err := issue()
	must(t, err)
	other.Manager = m.ticket.Manager

	// A worker of another run refuses this manager.
	if _, ended := join(t, other, "stranger", 0); !errors.As(<-ended, new(*tls.CertificateVerificationError)) {
		t.Error("a worker took orders from the manager of another run")
	}
	// The manager refuses a worker that trusts it, but has another run's key.
	other.ManagerCert = m.ticket.ManagerCert
	_, ended := join(t, other, "stranger", 0)
	select {
	case err := <-ended:
		t.Logf("the stranger ended: %v", err)
	case <-m.callers:
		t.Fatal("the manager admitted a worker of another run")
	}

	join(t, m.ticket, "ours", 0)
	r := <-m.callers
	if r.hello.NodeID != "ours" {
		t.Fatalf("admitted %+v", r.hello)
	}
	// Workers measure the underlay only with their own kind.
	config, err := other.toWorkers()
	must(t, err)
	if _, err := takeSurvey(t.Context(), surveyRequest{Peer: r.hello.Survey}, config); err == nil {
		t.Error("a worker answered a survey from another run")
	}
	found, err := surveyCall.call(t.Context(), r, surveyRequest{Peer: r.hello.Survey, Rate: true})
	if err != nil || found.Delay <= 0 || found.Rate <= 0 || found.MTU < leastMTU {
		t.Errorf("a survey of loopback gives %+v, %v", found, err)
	}
}

func TestStreamsCrossTheLineIntact(t *testing.T) {
	m := newManager(t)
	host, ended := join(t, m.ticket, "w", 0)
	r := <-m.callers
	data := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)

	var out bytes.Buffer
	code, err := r.Exec(t.Context(), 12, execio.Command{Args: []string{"cat"}, Stdin: bytes.NewReader(data), Stdout: &out})
	if code != 3 || err != nil || out.String() != "12cat"+string(data) {
		t.Errorf("exec gives code %d, %v and %d bytes", code, err, out.Len())
	}
	out.Reset()
	must(t, r.CopyIn(t.Context(), 0, "/", bytes.NewReader(data)))
	must(t, r.CopyOut(t.Context(), 0, "/\xff", &out))
	if !bytes.Equal(out.Bytes(), data) {
		t.Errorf("%d bytes went in, and %d others came out", len(data), out.Len())
	}
	if err := r.CopyOut(t.Context(), 0, "/other", &out); err == nil || err.Error() != "no such file" {
		t.Errorf("the worker's error arrives as %v", err)
	}

	must(t, r.Close(nil))
	if err := <-ended; err != nil || !host.closed.Load() {
		t.Errorf("the worker ended with %v; closed: %v", err, host.closed.Load())
	}
}

func TestEpochAllowsForTheWorkersClock(t *testing.T) {
	const skew = 3 * time.Hour
	m := newManager(t)
	host, _ := join(t, m.ticket, "w", skew)
	r := <-m.callers

	ctx, cancel := context.WithCancel(t.Context())
	cancel() // the last report must come all the same
	var health record.Health
	epoch := time.Now()
	must(t, r.Run(ctx, epoch, func(report worker.Report) {
		health = *report.Health
		if !slices.EqualFunc(report.Samples, record.SampleKinds, func(a, b record.Sample) bool { return reflect.TypeOf(a) == reflect.TypeOf(b) }) {
			t.Errorf("the samples arrived as %#v", report.Samples)
		}
	}))
	// The worker reads two clocks in turn, and may be held up in between.
	if miss := (<-host.epoch).Sub(epoch).Abs(); miss > health.ClockDoubt+10*time.Second {
		t.Errorf("the worker's epoch is %s off", miss)
	}
	if (health.ClockOffset-skew).Abs() > health.ClockDoubt+time.Microsecond || health.DelayedPackets != 7 {
		t.Errorf("the last report has %+v", health)
	}
}

func TestDriftIsTakenOutOfEventTimes(t *testing.T) {
	const ms = time.Millisecond
	tracker := newClockTracker(offset{ahead: time.Hour, doubt: ms}, 2)
	tracker.take(offset{ahead: time.Hour + 10*ms, doubt: 2 * ms})  // proves a drift
	tracker.take(offset{ahead: time.Hour + 40*ms, doubt: 50 * ms}) // proves nothing
	report := worker.Report{
		Samples: []record.Sample{record.TaskEvent{Step: record.StepCreated, At: time.Second}, record.TaskEvent{Step: record.StepReceived, At: time.Second}},
		Health:  &record.Health{},
	}
	tracker.correct(&report)
	if report.Samples[0].(record.TaskEvent).At != time.Second || report.Samples[1].(record.TaskEvent).At != 995*ms || report.Health.ClockDoubt != 12*ms {
		t.Errorf("got %+v and %+v", report.Samples, report.Health)
	}
}

func TestSilenceEndsBothEnds(t *testing.T) {
	testenv.Root(t) // some kernels let only root filter a TCP socket
	t.Parallel()
	m := newManager(t)
	host, ended := join(t, m.ticket, "w", 0)
	r := <-m.callers
	lost := make(chan error)
	go func() { lost <- r.Run(t.Context(), time.Now(), func(worker.Report) {}) }()
	<-host.epoch
	deafen(t, r.line)

	if err := <-lost; !errors.Is(err, errLost) {
		t.Errorf("the run ended with %v", err)
	}
	if _, err := r.Inspect(t.Context(), 0); !errors.Is(err, errLost) {
		t.Errorf("a later call gives %v", err)
	}
	must(t, r.Close(nil))
	must(t, <-ended)
	if !host.closed.Load() {
		t.Error("the worker did not remove its nodes")
	}
}

func TestSlowUnderlayDrawsWarnings(t *testing.T) {
	s, err := scenario.Load("small", []string{"dilation=2"})
	must(t, err)
	constellation, err := topology.New(s)
	must(t, err)
	owner := make([]int, len(constellation.Nodes))
	for _, id := range constellation.Planes[2] {
		owner[id] = 1
	}
	need := demands(constellation, owner)[[2]int{0, 1}]
	// No link is shorter than the altitude of 2,000 km, or longer than the way past the Earth.
	if need.rate != 500*units.Mbps || need.delay < 2*6600*time.Microsecond || need.delay > 2*37*time.Millisecond {
		t.Fatalf("the links need %+v", need)
	}
	if got := need.shortfalls("a", "b", survey{Delay: time.Millisecond, Rate: units.Gbps}); got != nil {
		t.Errorf("a fast underlay draws %q", got)
	}
	if got := need.shortfalls("a", "b", survey{Delay: 80 * time.Millisecond, Rate: 100 * units.Mbps}); len(got) != 2 {
		t.Errorf("a slow underlay draws %q", got)
	}
}

func TestHostsShareOneDelayBackend(t *testing.T) {
	netem, queue := &remote{hello: hello{Backend: "netem"}}, &remote{hello: hello{Backend: "queue"}}
	if mixed, alike := backend([]*remote{netem, queue}, "auto"), backend([]*remote{netem, netem}, "auto"); mixed != "queue" || alike != "netem" {
		t.Errorf("mixed hosts take %s, and hosts with netem take %s", mixed, alike)
	}
}

func TestSettingsThatCannotTakeEffectAreRefused(t *testing.T) {
	err := supported(&scenario.Scenario{Nodes: []scenario.NodeGroup{{Image: "x", CPUs: 1, Memory: units.GB}, {Device: "eth1"}}})
	if err == nil || !strings.Contains(err.Error(), "nodes.1.device") {
		t.Errorf("got %v", err)
	}
}
