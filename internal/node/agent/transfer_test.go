//go:build linux

package agent

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/node/payload"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/phoenix"
)

var local = []string{"scheduler=local"}

func patternOf(id uint64, size int64) []byte {
	pattern := must(payload.NewPattern(id, size))
	defer pattern.Close()
	var data bytes.Buffer
	_ = pattern.Copy(&data, size)
	return data.Bytes()
}

func TestATaskGoesToAPeerAndItsResultComesBack(t *testing.T) {
	l := newLab(t, labOptions{sets: local})
	id := l.inject(order{From: 0, To: new(topology.NodeID(3)), Size: 3_000_000, ResultSize: 1000, Compute: 20 * time.Millisecond})
	l.await(id, record.StepDelivered)
	for _, want := range []struct {
		step record.Step
		node string
	}{
		{record.StepDecided, "sat-0-0"}, {record.StepSending, "sat-0-0"}, {record.StepReceived, "sat-0-3"},
		{record.StepComputing, "sat-0-3"}, {record.StepFinished, "sat-0-3"}, {record.StepDelivered, "sat-0-0"},
	} {
		if event := l.await(id, want.step); event.Node != want.node {
			t.Errorf("step %d: %+v", want.step, event)
		}
	}
	if took := l.await(id, record.StepFinished).At - l.await(id, record.StepComputing).At; took != 20*time.Millisecond {
		t.Errorf("processing took %v", took)
	}
}

func TestTheSenderResumesWhereTheReceiverSays(t *testing.T) {
	l := newLab(t, labOptions{sets: local, absent: []string{"sat-0-1"}})
	const size, kept = 2_000_000, 700_001
	listener := l.impersonate(1)
	id := l.inject(order{From: 0, To: new(topology.NodeID(1)), Size: size})

	first := must(listener.AcceptTCP())
	must(wire.ReadFrame(first))
	got := must(io.ReadAll(io.LimitReader(first, kept)))
	first.Close()

	second := must(listener.AcceptTCP())
	defer second.Close()
	if offer := must(wire.ReadFrame(second)).(*wire.Offer); !offer.Again {
		t.Fatalf("the second offer is %+v", offer)
	}
	must(second.Write(wire.AppendFrame(nil, &wire.Resume{Offset: kept})))
	got = append(got, must(io.ReadAll(io.LimitReader(second, size-kept)))...)
	if !bytes.Equal(got, patternOf(id, size)) {
		t.Error("the two parts do not make the payload")
	}
	l.await(id, record.StepResumed)

	must(second.Write(wire.AppendFrame(nil, &wire.Refusal{Reason: "no room"})))
	if note := l.await(id, record.StepFailed).Note; note != "sat-0-1 refused the payload: no room" {
		t.Errorf("note %q", note)
	}
}

func (l *lab) offer(to topology.NodeID, offer wire.Offer) *net.TCPConn {
	conn := must(net.DialTCP("tcp4", nil, net.TCPAddrFromAddrPort(agentAt(l.constellation.Nodes[to].Addr))))
	l.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	must(conn.Write(wire.AppendFrame(nil, &offer)))
	return conn
}

func TestTheReceiverKeepsWhatItHasAndProcessesOnce(t *testing.T) {
	l := newLab(t, labOptions{sets: local})
	const size, part = 1_000_000, 400_003
	data := patternOf(9, size)
	offer := wire.Offer{Task: record.Request{Task: phoenix.Task{ID: 9, Deadline: time.Hour}}, SizeBytes: size}
	first := l.offer(1, offer)
	must(first.Write(data[:part]))
	_ = first.CloseWrite()
	must(io.ReadAll(first))

	offer.Again = true
	// The last round is a sender that missed the verdict.
	for _, offset := range []int64{part, size} {
		conn := l.offer(1, offer)
		if resume := must(wire.ReadFrame(conn)).(*wire.Resume); resume.Offset != offset {
			t.Fatalf("it resumes at %d, not %d", resume.Offset, offset)
		}
		must(conn.Write(data[offset:]))
		if _, ok := must(wire.ReadFrame(conn)).(*wire.Done); !ok {
			t.Fatal("the payload was refused")
		}
	}
	l.await(9, record.StepDelivered)
	if n := len(l.steps(9, record.StepReceived)); n != 1 {
		t.Errorf("it was received %d times", n)
	}
}

func TestDamagedBytesAreRefused(t *testing.T) {
	l := newLab(t, labOptions{sets: local})
	for id, file := range []bool{false, true} {
		data := patternOf(uint64(id), 500_000)
		offer := wire.Offer{Task: record.Request{Task: phoenix.Task{ID: uint64(id)}}, SizeBytes: 500_000, File: file, Sum: payload.Sum(0, data)}
		data[333_333] ^= 4
		conn := l.offer(1, offer)
		must(conn.Write(data))
		if refusal, ok := must(wire.ReadFrame(conn)).(*wire.Refusal); !ok || !strings.Contains(refusal.Reason, "damaged") {
			t.Errorf("file %v: the verdict is %+v", file, refusal)
		}
	}
}

func TestACommandReadsThePayloadAndItsOutputReturns(t *testing.T) {
	testenv.Program(t, "sha256sum")
	l := newLab(t, labOptions{sets: local})
	content := make([]byte, 1_234_567)
	must(rand.NewChaCha8([32]byte{}).Read(content))
	path := filepath.Join(t.TempDir(), "image")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, task := range []order{{File: path, To: new(topology.NodeID(2))}, {To: new(topology.NodeID(2))}, {File: path}} {
		task.Size, task.Command, task.Compute = 1_234_567, []string{"sha256sum"}, time.Hour
		id := l.inject(task)
		want := content
		if task.File == "" {
			want = patternOf(id, 1_234_567)
		}
		l.await(id, record.StepFinished)
		var result []byte
		testenv.Eventually(t, "the result", func() bool {
			result, _ = os.ReadFile(filepath.Join(l.tempDir, resultsFolder, fmt.Sprint(id)))
			return result != nil
		})
		if !strings.HasPrefix(string(result), fmt.Sprintf("%x", sha256.Sum256(want))) {
			t.Errorf("%+v: the result is %q", task, result)
		}
	}
}

func TestACommandKeepsItsRealTimeUnderDilation(t *testing.T) {
	l := newLab(t, labOptions{sets: []string{"scheduler=local", "dilation=3"}})
	id := l.inject(order{Size: 1, Command: []string{"sleep", "0.1"}})
	if took := l.await(id, record.StepFinished).At - l.await(id, record.StepComputing).At; took < 100*time.Millisecond {
		t.Errorf("processing took %v", took)
	}
}

func TestAFailedCommandOrAMissingFileFailsTheTask(t *testing.T) {
	l := newLab(t, labOptions{sets: local})
	for want, task := range map[string]order{
		"sh on sat-0-0: exit status 3: no model": {Command: []string{"sh", "-c", "echo no model >&2; exit 3"}},
		"executable file not found":              {Command: []string{"no-such-program"}},
		"no such file":                           {File: filepath.Join(l.tempDir, "missing")},
		"not a regular file":                     {File: l.tempDir},
	} {
		task.Size = 1_000_000
		id := l.inject(task)
		if note := l.await(id, record.StepFailed).Note; !strings.Contains(note, want) || len(l.steps(id, record.StepFinished)) > 0 {
			t.Errorf("note %q lacks %q, or the task also finished", note, want)
		}
	}
	l.await(l.inject(order{Size: 1}), record.StepFinished)
}

func TestAGoneDestinationIsReplacedUnlessTheUserChoseIt(t *testing.T) {
	l := newLab(t, labOptions{sets: []string{"scheduler=oec"}, absent: []string{"sat-0-1"}, speed: 8})
	l.await(l.inject(order{Size: 1000}), record.StepFinished) // its own turn
	dealt := l.inject(order{Size: 1000})
	chosen := l.inject(order{Size: 1000, To: new(topology.NodeID(1)), Deadline: time.Second})
	if node := l.await(dealt, record.StepFinished).Node; node == "sat-0-1" || l.await(dealt, record.StepDecided).Destination != "sat-0-1" {
		t.Errorf("it was decided as %+v and finished on %s", l.steps(dealt, record.StepDecided), node)
	}
	if note := l.await(chosen, record.StepFailed).Note; note != "sat-0-1 could not be reached" {
		t.Errorf("note %q", note)
	}
}
