//go:build linux

package linkshaper

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/host/cpustat"
	"github.com/phoenix-testbed/testbed/internal/testenv"
)

// Each benchmark takes one measurement of fixed length: run them with -benchtime=1x.

const hopDelay = 3 * time.Millisecond

var gigabitHop = both(Shape{RateBps: 1e9, Delay: hopDelay})

func benchLab(b *testing.B) *lab { return newLab(b, Config{Backend: Auto, CongestionControl: "cubic"}) }

// bare takes all shaping off a lab, which leaves the kernel's own cost of forwarding.
func (l *lab) bare() {
	for _, ns := range l.nodes {
		if l.Backend() == Queue {
			_, err := run(l.t, ns, "nft", "flush", "ruleset")
			check(l.t, err)
		}
		for _, p := range ns.ports {
			_, err := run(l.t, ns, "tc", "qdisc", "del", "dev", p.name, "root")
			check(l.t, err)
		}
	}
}

// wirefilter joins two namespaces by taps and vde's wirefilter, a user-space delay line that Debian ships.
func (l *lab) wirefilter() (a, b *Namespace) {
	a, b = l.add(), l.add()
	var pipes [4][2]*os.File // from a, to a, from b, to b; each read end, then write end
	for i := range pipes {
		var err error
		pipes[i][0], pipes[i][1], err = os.Pipe()
		check(l.t, err)
		defer pipes[i][0].Close()
		defer pipes[i][1].Close()
	}
	start := func(ns *Namespace, in, out *os.File, extra []*os.File, program string, args ...string) {
		command := exec.Command(testenv.Program(l.t, program), args...)
		command.Stdin, command.Stdout, command.ExtraFiles = in, out, extra
		command.Env = append(os.Environ(), "ALTERNATE_STDIN=3", "ALTERNATE_STDOUT=4")
		check(l.t, ns.Do(command.Start))
		l.t.Cleanup(func() { _, _ = command.Process.Kill(), command.Wait() })
	}
	start(a, pipes[0][0], pipes[1][1], []*os.File{pipes[2][0], pipes[3][1]}, "wirefilter", "-d", fmt.Sprint(hopDelay.Milliseconds()))
	for i, ns := range []*Namespace{a, b} {
		start(ns, pipes[2*i+1][0], pipes[2*i][1], nil, "vde_plug", "tap://wire")
		testenv.Eventually(l.t, "the tap", func() bool {
			return ns.Do(func() error {
				tap, err := netlink.LinkByName("wire")
				if err == nil {
					err = netlink.LinkSetUp(tap)
				}
				return err
			}) == nil
		})
		_, err := run(l.t, ns, "ip", "route", "add", "10.0.0.0/8", "dev", "wire")
		check(l.t, err)
	}
	awaitPath(l.t, a, b)
	return a, b
}

// reportRTT measures with Debian's ping.
func reportRTT(b *testing.B, from, to *Namespace, want time.Duration) {
	output, err := run(b, from, "ping", "-n", "-c61", "-i0.083", to.node.Addr.String())
	check(b, err)
	var rtts []float64
	for _, rest := range strings.Split(output, "time=")[1:] {
		var ms float64
		_, err := fmt.Sscan(rest, &ms)
		check(b, err)
		rtts = append(rtts, ms)
	}
	slices.Sort(rtts)
	median, wantMs := rtts[len(rtts)/2], want.Seconds()*1e3
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median, "rtt-ms")
	b.ReportMetric(median-wantMs, "error-ms")
	if want > 0 {
		b.ReportMetric(100*(median-wantMs)/wantMs, "error-%")
	}
}

func BenchmarkRTT(b *testing.B) {
	b.Run("10-hops-bare", func(b *testing.B) {
		l := benchLab(b)
		first, last := l.chain(10, gigabitHop)
		l.bare()
		reportRTT(b, first, last, 0)
	})
	for _, hops := range []int{10, 1} {
		b.Run(fmt.Sprint(hops, "-hops-idle"), func(b *testing.B) {
			first, last := benchLab(b).chain(hops, gigabitHop)
			reportRTT(b, first, last, time.Duration(2*hops)*hopDelay)
		})
	}
	b.Run("10-hops-beside-500Mbps", func(b *testing.B) {
		l := benchLab(b)
		first, last := l.chain(10, gigabitHop)
		from, to := l.chain(10, both(Shape{RateBps: 500e6, Delay: hopDelay}))
		s := startStream(b, from, to)
		defer s.close()
		_, err := s.goodputBps(3 * time.Second)
		check(b, err)
		var reader sync.WaitGroup
		var goodput float64
		reader.Go(func() { goodput, err = s.goodputBps(6 * time.Second) })
		reportRTT(b, first, last, 20*hopDelay)
		reader.Wait()
		check(b, err)
		b.ReportMetric(goodput/1e6, "flow-Mbit/s")
	})
	b.Run("1-hop-wirefilter", func(b *testing.B) {
		from, to := benchLab(b).wirefilter()
		reportRTT(b, from, to, 2*hopDelay)
	})
}

// busyCores measures the whole host, since the kernel forwards in interrupts and
// its own threads. It counts idle time, which is exact, while busy time is sampled.
func busyCores(b *testing.B, f func()) float64 {
	idle := func() (seconds float64, cores int) {
		machine, each, err := cpustat.Read()
		check(b, err)
		return float64(machine.Idle) / cpustat.TicksPerSecond, len(each)
	}
	start := time.Now()
	before, cores := idle()
	f()
	after, _ := idle()
	return float64(cores) - (after-before)/time.Since(start).Seconds()
}

func processCPU() time.Duration {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // cannot fail
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// reportGoodput measures one TCP stream after its start. The CPU includes both of its ends.
func reportGoodput(b *testing.B, from, to *Namespace) {
	const period = 5 * time.Second
	s := startStream(b, from, to)
	defer s.close()
	goodput, err := s.goodputBps(4 * time.Second)
	check(b, err)
	before := processCPU()
	cores := busyCores(b, func() { goodput, err = s.goodputBps(period) })
	check(b, err)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(goodput/1e6, "Mbit/s")
	b.ReportMetric(cores, "host-cores")
	b.ReportMetric((processCPU()-before).Seconds()/period.Seconds(), "process-cores")
}

func BenchmarkGoodput(b *testing.B) {
	b.Run("10-hops-bare", func(b *testing.B) {
		l := benchLab(b)
		first, last := l.chain(10, gigabitHop)
		l.bare()
		// The rate on the first hop alone, so that the CPU is that of the same traffic.
		p := l.links[0].ports[0]
		check(b, first.do(qdisc{handle: bucketHandle, parent: netlink.HANDLE_ROOT, bucket: p.stack[limiter].bucket}.request(p.index, create)))
		reportGoodput(b, first, last)
	})
	for _, hops := range []int{10, 1} {
		b.Run(fmt.Sprint(hops, "-hops"), func(b *testing.B) {
			l := benchLab(b)
			first, last := l.chain(hops, gigabitHop)
			reportGoodput(b, first, last)
			stats := l.stats()
			b.ReportMetric(float64(stats.LateP99.Microseconds()), "late-p99-us")
			b.ReportMetric(float64(stats.UnaskedDrops), "unasked-drops")
		})
	}
	b.Run("1-hop-wirefilter", func(b *testing.B) {
		from, to := benchLab(b).wirefilter()
		reportGoodput(b, from, to)
	})
}

// BenchmarkThreads finds the most that the delay line forwards within the limits of a faithful run.
// Datagrams go round a ring of ten namespaces until their TTL ends, so that making them costs next to nothing.
func BenchmarkThreads(b *testing.B) {
	defer func(size int) { crewSize = size }(crewSize)
	for threads, most := 1, min(runtime.NumCPU(), 8); threads <= most; threads *= 2 {
		b.Run(fmt.Sprint(threads), func(b *testing.B) {
			const hops, ttl, period = 10, 255, 1500 * time.Millisecond
			crewSize = threads
			l := newLab(b, Config{Backend: Queue})
			first, last := l.chain(hops-1, both(Shape{Delay: time.Millisecond}))
			l.join(last, first, both(Shape{Delay: time.Millisecond}))
			nowhere := testNode(hops, false).Addr
			for i, ns := range l.nodes {
				check(b, l.SetRoutes([]Route{{In: ns, To: hostPrefix(nowhere), Via: l.links[i]}}))
			}
			sender, data := listenUDP(b, first, first.node.Addr), make([]byte, 1200)
			var steps []string
			for perS, failures := 300e3, 0; failures < 2 && perS < 1e7; perS *= 1.05 {
				l.ResetLateness()
				cores := busyCores(b, func() {
					for began, sent := time.Now(), 0.0; time.Since(began) < period; time.Sleep(time.Millisecond) {
						for ; sent*ttl < perS*time.Since(began).Seconds(); sent++ {
							_, err := sender.WriteToUDPAddrPort(data, netip.AddrPortFrom(nowhere, 9))
							check(b, err)
						}
					}
				})
				time.Sleep(2 * ttl * time.Millisecond) // for the ring to empty
				stats := l.stats()
				steps = append(steps, fmt.Sprintf("%.0fk: %v late, %.2f cores", perS/1e3, stats.LateMean.Round(time.Microsecond), cores))
				if failures++; stats.LateMean <= 250*time.Microsecond && stats.LateP99 <= 5*time.Millisecond && stats.UnaskedDrops == 0 {
					b.ReportMetric(perS/1e3, "kpackets/s")
					failures = 0
				}
			}
			b.Log(strings.Join(steps, "; "))
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkGrid builds a torus with 100 routes a node, then changes every delay and two routes a node in each slot.
func BenchmarkGrid(b *testing.B) {
	for _, size := range [][2]int{{8, 9}, {18, 40}, {72, 22}} {
		rows, columns := size[0], size[1]
		b.Run(fmt.Sprint(rows*columns), func(b *testing.B) {
			l := benchLab(b)
			stage := func(name string, f func()) {
				start := time.Now()
				f()
				b.ReportMetric(time.Since(start).Seconds()*1e3, name+"-ms")
			}
			stage("namespaces", func() {
				for range rows * columns {
					l.add()
				}
			})
			var specs []LinkSpec
			for i, ns := range l.nodes {
				specs = append(specs,
					LinkSpec{A: ns, B: l.nodes[i-i%columns+(i+1)%columns], State: gigabitHop},
					LinkSpec{A: ns, B: l.nodes[(i+columns)%len(l.nodes)], State: gigabitHop})
			}
			stage("links", func() {
				var err error
				l.links, err = l.AddLinks(specs)
				check(b, err)
			})
			stage("routes", func() { check(b, l.SetRoutes(l.gridRoutes(100, 0))) })
			stage("verify", func() { check(b, l.Verify(b.Context())) })
			idle := processCPU()
			stage("audit", func() { check(b, l.Audit()) })
			b.ReportMetric((processCPU()-idle).Seconds()*1e3, "audit-cpu-ms")
			stage("stats", func() { l.stats() })
			before := processCPU()
			b.ReportMetric(l.gridSlotP99().Seconds()*1e3, "slot-p99-ms")
			b.ReportMetric((processCPU()-before).Seconds()*1e3/gridSlots, "slot-cpu-ms")
			b.ReportMetric(0, "ns/op")
		})
	}
}

func (l *lab) gridRoutes(each, slot int) (routes []Route) {
	for i, ns := range l.nodes {
		for j := range each {
			to := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 1, byte(j), 0}), 24)
			routes = append(routes, Route{In: ns, To: to, Via: l.links[2*i+(j+slot)%2]})
		}
	}
	return routes
}

const gridSlots = 100

func (l *lab) gridSlotP99() time.Duration {
	times := make([]time.Duration, gridSlots)
	for slot := range times {
		changes := make([]Change, len(l.links))
		for i, link := range l.links {
			changes[i] = Change{link, both(Shape{RateBps: 1e9, Delay: hopDelay + time.Duration(slot+1)*time.Microsecond})}
		}
		routes := l.gridRoutes(2, slot+1)
		start := time.Now()
		check(l.t, l.Apply(changes))
		check(l.t, l.SetRoutes(routes))
		times[slot] = time.Since(start)
	}
	slices.Sort(times)
	return times[gridSlots*99/100-1]
}
