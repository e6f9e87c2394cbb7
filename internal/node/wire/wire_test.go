package wire

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"reflect"
	"testing"

	"go.uber.org/goleak"

	"github.com/phoenix-testbed/testbed/internal/record"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// fill gives every field a value other than zero.
func fill(t testing.TB, v reflect.Value, random *rand.Rand) {
	switch {
	case v.Type() == reflect.TypeFor[netip.Addr]():
		v.Set(reflect.ValueOf(netip.AddrFrom4([4]byte{10, 0, 0, byte(random.Uint32())})))
	case v.Kind() == reflect.Struct:
		for i := range v.NumField() {
			fill(t, v.Field(i), random)
		}
	case v.Type() == reflect.TypeFor[[]record.Sample]():
		for _, kind := range record.SampleKinds {
			sample := reflect.New(reflect.TypeOf(kind)).Elem()
			fill(t, sample, random)
			v.Set(reflect.Append(v, sample))
		}
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fallthrough
	case v.Kind() == reflect.Array:
		for i := range v.Len() {
			fill(t, v.Index(i), random)
		}
	case v.CanInt():
		v.SetInt(int64(random.Uint64() | 1))
	case v.CanUint():
		v.SetUint(random.Uint64() | 1)
	case v.CanFloat():
		v.SetFloat(random.NormFloat64())
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.Kind() == reflect.String:
		v.SetString("é" + string(rune('a'+random.IntN(26))))
	default:
		t.Fatalf("cannot fill a %v", v.Type())
	}
}

func samples(t testing.TB) []Message {
	random := rand.New(rand.NewPCG(1, 2))
	var messages []Message
	for _, k := range kinds {
		m := reflect.New(reflect.TypeOf(k).Elem()).Interface().(Message)
		fill(t, reflect.ValueOf(m).Elem(), random)
		messages = append(messages, m)
	}
	return messages
}

func TestEveryFieldSurvives(t *testing.T) {
	for _, sent := range samples(t) {
		data := Append(nil, sent)
		if got, err := Decode(data); err != nil || !reflect.DeepEqual(got, sent) {
			t.Errorf("%T: sent %+v, got %+v, %v", sent, sent, got, err)
		}
		for n := range data {
			if _, err := Decode(data[:n]); err == nil {
				t.Errorf("%T: its first %d bytes of %d passed for a message", sent, n, len(data))
			}
		}
	}
}

// Any two builds must understand these two, to tell that they differ.
func TestHelloAndRefusalKeepTheirBytes(t *testing.T) {
	for want, m := range map[string]Message{"\x00\x02\x04gs": &Hello{Protocol: 1, Node: "gs"}, "\x01\x04no": &Refusal{Reason: "no"}} {
		if got := Append(nil, m); string(got) != want {
			t.Errorf("%T: %q, want %q", m, got, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, m := range samples(f) {
		f.Add(Append(nil, m))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Decode(data)
		if err != nil {
			return
		}
		if _, err := Decode(Append(nil, m)); err != nil {
			t.Errorf("%T was read but cannot be read again: %v", m, err)
		}
	})
}

// patient refuses a Stop, and answers anything else only by noting that it was withdrawn.
type patient struct{ asked, withdrawn chan struct{} }

func (patient) Notice(Message) {}

func (p patient) Answer(ctx context.Context, m Message) (Message, error) {
	if _, ok := m.(*Stop); ok {
		return nil, errors.New("not now")
	}
	p.asked <- struct{}{}
	<-ctx.Done()
	p.withdrawn <- struct{}{}
	return nil, ctx.Err()
}

func TestCallsEndWithARefusalAWithdrawalOrTheConnection(t *testing.T) {
	near, far := net.Pipe()
	caller, server := NewConn(near), NewConn(far)
	handler := patient{make(chan struct{}), make(chan struct{}, 2)}
	ended := make(chan error, 2)
	go func() { ended <- caller.Serve(handler) }()
	go func() { ended <- server.Serve(handler) }()

	if _, err := Call[*Done](t.Context(), caller, &Stop{}); err == nil || err.Error() != "not now" {
		t.Errorf("a refusal came as %v", err)
	}

	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-handler.asked; cancel() }()
	if _, err := Call[*Done](ctx, caller, &Publish{}); !errors.Is(err, context.Canceled) {
		t.Errorf("a withdrawn call gave %v", err)
	}
	<-handler.withdrawn

	go func() { <-handler.asked; server.Close() }()
	if _, err := Call[*Done](t.Context(), caller, &Publish{}); !errors.Is(err, ErrClosed) {
		t.Errorf("a call on a closed connection gave %v", err)
	}
	for range 2 {
		if err := <-ended; !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("Serve ended with %v", err)
		}
	}
}
