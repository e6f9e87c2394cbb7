//go:build linux

package linkshaper

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// The conformance tests hold each back end that the kernel has to closed-form
// values, and to the other. Rates are low and delays long, so that the bounds
// can be tight even on a busy machine. scripts/test-netem runs them on both.

var needBoth = flag.Bool("both", false, "fail unless the kernel has both back ends in full")

// reading is a figure that depends on the clock, and may be taken again. Any other fault ends a test at once.
type reading struct {
	what      string
	got, want float64
}

func seconds(what string, got, want time.Duration) reading {
	return reading{what + " in s", got.Seconds(), want.Seconds()}
}

// agreement is how far the back ends may be apart.
const agreement = 0.10

// completeBackends returns the back ends for which the kernel lacks nothing.
func completeBackends(t *testing.T) (backends []Backend) {
	testenv.Root(t)
	for _, backend := range []Backend{Queue, Netem} {
		n, err := Open(Config{Backend: backend})
		if err == nil {
			if warnings := n.Warnings(); len(warnings) > 0 {
				err = errors.New(warnings[0])
			}
			check(t, n.Close())
		}
		if err == nil {
			backends = append(backends, backend)
		} else if *needBoth {
			t.Fatal(err)
		}
	}
	if len(backends) == 0 {
		testenv.Lacking(t, "needs netem, or netfilter's egress hook")
	}
	return backends
}

// conform takes readings on each back end, each time in a new lab. They may be off by a share of the wanted value.
func conform(t *testing.T, config Config, tolerance float64, measure func(l *lab) []reading) {
	var first []reading
	for _, config.Backend = range completeBackends(t) {
		var readings []reading
		testenv.Measure(t, func() error {
			l := newLab(t, config)
			readings = measure(l)
			l.checkNoUnaskedDrops()
			var errs []error
			for i, r := range readings {
				if !(math.Abs(r.got-r.want) <= tolerance*r.want) {
					errs = append(errs, testenv.Mistimed("%s: %s is %.4g, want %.4g", config.Backend, r.what, r.got, r.want))
				} else if first != nil && math.Abs(r.got-first[i].got) > agreement*min(r.got, first[i].got) {
					errs = append(errs, testenv.Mistimed("%s is %.4g on netem, but %.4g on queue", r.what, r.got, first[i].got))
				}
			}
			return errors.Join(errs...)
		})
		for _, r := range readings {
			t.Logf("%s: %s is %.4g, want %.4g", config.Backend, r.what, r.got, r.want)
		}
		first = readings
	}
}

const (
	udpHeaderBytes = ethernetHeader + 20 + 8
	tcpShare       = 1448.0 / 1514 // of a frame that is payload
)

func TestConformanceDelay(t *testing.T) {
	const tolerance = 0.04
	conform(t, Config{}, tolerance, func(l *lab) []reading {
		a, b := l.chain(2, State{Up: true, AB: Shape{RateBps: 1e6, Delay: 250 * time.Millisecond}, BA: Shape{Delay: 150 * time.Millisecond}})
		f, p := newFlow(t, a, b), newPinger(t, a, b)
		readings := []reading{
			seconds("the delay out", f.oneWay(), 500*time.Millisecond),
			seconds("the delay back", f.reversed().oneWay(), 300*time.Millisecond),
			seconds("ping", p.roundTrip(), 800*time.Millisecond),
		}
		// A busy machine cannot make a lone packet this early.
		for _, r := range readings {
			if r.got < (1-tolerance)*r.want {
				t.Fatalf("%s: %s is only %.4g, want %.4g", l.Backend(), r.what, r.got, r.want)
			}
		}
		return readings
	})
}

// A burst fills the buffer, which then empties at the rate, whether the link is the sender's own or not.
func TestConformanceRateAndBuffer(t *testing.T) {
	const rate, frameBytes, burstFrames = 500e3, 1250, 2
	slow := both(Shape{RateBps: rate, Delay: 50 * time.Millisecond})
	conform(t, Config{QueueTime: time.Second}, 0.05, func(l *lab) (readings []reading) {
		for hop, name := range []string{"first", "second"} {
			a, b := l.chain(2, both(Shape{}))
			l.set(slow, l.links[len(l.links)-2+hop])
			f := newFlow(t, a, b)
			f.send(40, frameBytes-udpHeaderBytes)
			f.send(40, frameBytes-udpHeaderBytes)
			times := f.arrivals(300 * time.Millisecond)
			paced := times[min(len(times)-1, 2*burstFrames):]
			readings = append(readings,
				reading{"the buffer of the " + name + " hop in frames", float64(len(times)), rate/8/frameBytes + burstFrames},
				reading{"the rate of the " + name + " hop in bit/s", 8 * frameBytes * perSecond(paced), rate})
		}
		return readings
	})
}

func TestConformanceLossStrikesSingleFrames(t *testing.T) {
	const batches, frames, loss = 25, 40, 0.25
	for _, backend := range completeBackends(t) {
		l := newLab(t, Config{Backend: backend, QueueTime: time.Second})
		a, b := l.chain(1, both(Shape{RateBps: 1e9, Loss: loss}))
		f := newFlow(t, a, b)
		for range batches {
			f.send(frames, 100)
		}
		got := f.receiveAll(l, l.links[0])
		checkLoss(t, len(got), batches*frames, loss)
		survivors := map[int]bool{} // the batches of which a frame arrived
		for _, number := range got {
			survivors[number/frames] = true
		}
		if len(survivors) != batches {
			t.Fatalf("%s: %d GSO packets were lost whole", l.Backend(), batches-len(survivors))
		}
		l.checkNoUnaskedDrops()
	}
}

// checkLoss allows six standard deviations.
func checkLoss(t *testing.T, arrived, sent int, loss float64) {
	t.Helper()
	if mean := float64(sent) * (1 - loss); math.Abs(float64(arrived)-mean) > 6*math.Sqrt(mean*loss) {
		t.Fatalf("%d of %d frames arrived, want about %.0f", arrived, sent, mean)
	}
}

// A sender offers twice the rate to its own link. It is neither held back nor
// told of drops, the buffer stays full, and a lost frame has used its share of both.
func TestConformanceOverloadAtTheFirstHop(t *testing.T) {
	const rate, frameBytes, batch = 400e3, 125, 16
	const delay, buffer, gap = 50 * time.Millisecond, 700 * time.Millisecond, 20 * time.Millisecond
	conform(t, Config{QueueTime: buffer}, 0.07, func(l *lab) (readings []reading) {
		for _, loss := range []float64{0, 0.25} {
			a, b := l.chain(1, State{Up: true, AB: Shape{RateBps: rate, Delay: delay, Loss: loss}, BA: Shape{Delay: delay}})
			f, p := newFlow(t, a, b), newPinger(t, a, b)
			f.refuseToWait()
			var times []time.Time
			var rtts []time.Duration
			var readers sync.WaitGroup
			readers.Go(func() { times = f.arrivals(300 * time.Millisecond) })
			readers.Go(func() { rtts = p.answers(15) })
			start := time.Now()
			for i := range 80 {
				time.Sleep(time.Until(start.Add(time.Duration(i) * gap)))
				if i >= 48 { // the buffer was full a gap ago
					p.ask()
				}
				f.send(batch, frameBytes-udpHeaderBytes)
			}
			p.giveUpAfter(2 * buffer)
			readers.Wait()
			readings = append(readings,
				reading{fmt.Sprint("the rate at a loss of ", loss, " in bit/s"), 8 * frameBytes * perSecond(times[min(len(times)-1, 40):]), rate * (1 - loss)},
				seconds(fmt.Sprint("ping at a loss of ", loss), median(rtts), 2*delay+buffer-gap))
		}
		return readings
	})
}

// Two senders offer the whole rate each, one of them from the link's own node. Each gets half.
func TestConformanceUDPFlowsShareALink(t *testing.T) {
	const rate, frameBytes, frames = 250e3, 125, 1200
	const meanGap = time.Second * 8 * frameBytes / rate / 2
	conform(t, Config{QueueTime: 200 * time.Millisecond}, 0.08, func(l *lab) []reading {
		a, b := l.chain(2, both(Shape{}))
		l.set(both(Shape{RateBps: rate, Delay: 20 * time.Millisecond}), l.links[1])
		flows := []*flow{newFlow(t, l.nodes[1], b), newFlow(t, a, b)}
		flows[0].refuseToWait()
		random := rand.New(rand.NewPCG(1, 2))
		next := time.Now()
		for _, i := range random.Perm(frames) {
			next = next.Add(time.Duration(random.ExpFloat64() * float64(meanGap)))
			time.Sleep(time.Until(next))
			flows[i%2].send(1, frameBytes-udpHeaderBytes)
		}
		local, forwarded := float64(len(flows[0].arrivals(200*time.Millisecond))), float64(len(flows[1].arrivals(200*time.Millisecond)))
		return []reading{{"the local flow's share", local / (local + forwarded), 0.5}}
	})
}

// Cubic finds the limit of its own node's link by loss, alone and beside a forwarded flow, and fills it.
func TestConformanceCubicAtTheFirstHop(t *testing.T) {
	const rate, delay, totalBytes = 2e6, 10 * time.Millisecond, 600_000
	conform(t, Config{CongestionControl: "cubic"}, 0.08, func(l *lab) (readings []reading) {
		a, b := l.chain(2, both(Shape{}))
		l.set(both(Shape{RateBps: rate, Delay: delay}), l.links[1])
		for _, senders := range [][]*Namespace{{l.nodes[1]}, {l.nodes[1], a}} {
			took := transferTogether(t, senders, b, totalBytes/len(senders))
			readings = append(readings, reading{
				fmt.Sprint("the goodput of ", len(senders), " flows in bit/s"), 8 * totalBytes / (took - delay).Seconds(), rate * tcpShare,
			})
		}
		awaitRetransmission(t, l.nodes[1], b)
		return readings
	})
}

func awaitRetransmission(t *testing.T, from, to *Namespace) {
	s := startStream(t, from, to)
	defer s.close()
	raw, err := s.sender.SyscallConn()
	check(t, err)
	testenv.Eventually(t, "TCP to retransmit", func() bool {
		_, err := s.goodputBps(50 * time.Millisecond)
		check(t, err)
		var info *unix.TCPInfo
		check(t, raw.Control(func(fd uintptr) { info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO) }))
		check(t, err)
		return info.Total_retrans > 0
	})
}

// transferTogether returns how long the last transfer took.
func transferTogether(t *testing.T, senders []*Namespace, to *Namespace, bytes int) time.Duration {
	var work []func() error
	for _, from := range senders {
		sender, receiver := connectTCP(t, from, to)
		defer sender.Close()
		defer receiver.Close()
		check(t, errors.Join(sender.SetDeadline(time.Now().Add(patience)), receiver.SetDeadline(time.Now().Add(patience))))
		work = append(work, func() error {
			_, err := sender.Write(make([]byte, bytes))
			return err
		}, func() error {
			_, err := io.CopyN(io.Discard, receiver, int64(bytes))
			return err
		})
	}
	errs := make([]error, len(work))
	var group sync.WaitGroup
	start := time.Now()
	for i, f := range work {
		group.Go(func() { errs[i] = f() })
	}
	group.Wait()
	check(t, errors.Join(errs...))
	return time.Since(start)
}

func TestConformanceEveryFrameMeetsItsLink(t *testing.T) {
	const delay, rate, frameBytes = 500 * time.Millisecond, 500e3, 1250
	conform(t, Config{QueueTime: time.Second}, 0.05, func(l *lab) (readings []reading) {
		a, b := l.chain(1, both(Shape{Delay: delay}))
		link, w := l.links[0], newWire(t, a, b)
		for i, took := range w.oneWay(frameKinds...) {
			readings = append(readings, seconds("the delay of "+frameKinds[i].name, took, delay))
		}

		for _, state := range []State{both(Shape{Loss: 1}), {}} {
			l.set(state, link)
			for _, kind := range frameKinds {
				w.send(kind, 100)
			}
			if got := w.countAll(l, link); got != 0 {
				t.Fatalf("%s: %d frames crossed a link in the state %+v", l.Backend(), got, state)
			}
		}

		const sent, loss = 300, 0.5
		l.set(both(Shape{Loss: loss}), link)
		for i := range sent {
			w.send(frameKinds[0], 100)
			if i%30 == 0 {
				l.catchUp(link) // its socket is small in a user namespace
			}
		}
		checkLoss(t, w.countAll(l, link), sent, loss)

		l.set(both(Shape{RateBps: rate}), link)
		times := make([]time.Time, 40)
		for range times {
			w.send(frameKinds[0], frameBytes)
		}
		for i := range times {
			w.receive()
			times[i] = time.Now()
		}
		return append(readings, reading{"the rate in bit/s", 8 * frameBytes * perSecond(times[8:]), rate})
	})
}

func perSecond(times []time.Time) float64 {
	return float64(len(times)-1) / times[len(times)-1].Sub(times[0]).Seconds()
}

// median is zero for no samples.
func median(samples []time.Duration) time.Duration {
	if len(samples) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(samples))[len(samples)/2]
}
