//go:build linux

package linkshaper

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Pairs of sockets stand in for the kernel, so that the crew can be larger than this machine.
func TestCrewSendsEachQueuesVerdictsOnce(t *testing.T) {
	c, err := startCrew(5, 1500, func() time.Duration { return 0 })
	check(t, err)
	defer c.stop()
	queues, kernel := make([]*packetQueue, 24), map[*packetQueue]int{}
	for i := range queues {
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
		check(t, err)
		defer unix.Close(pair[0])
		defer unix.Close(pair[1])
		queues[i] = &packetQueue{socket: socket(pair[0]), rank: uint32(i)}
		kernel[queues[i]] = pair[1]
	}
	random, buffer := rand.New(rand.NewPCG(9, 10)), make([]byte, 16)
	for round := range 500 {
		random.Shuffle(len(queues), func(i, j int) { queues[i], queues[j] = queues[j], queues[i] })
		touched, packets := queues[:1+random.IntN(len(queues))], 0
		message := func(q *packetQueue) []byte { return []byte{byte(round >> 8), byte(round), 0, byte(q.rank)} }
		for _, q := range touched {
			q.packets, q.verdicts, q.inbox = 1+random.IntN(60), message(q), nil
			packets += q.packets
			_, err := unix.Write(kernel[q], message(q))
			check(t, err)
		}
		check(t, c.send(touched, packets, true))
		for _, q := range touched {
			drain := func(fd int) (all []byte) {
				for n, err := unix.Read(fd, buffer); err == nil; n, err = unix.Read(fd, buffer) {
					all = append(all, buffer[:n]...)
				}
				return all
			}
			verdicts, notices := drain(kernel[q]), append(q.inbox, drain(int(q.socket))...)
			if !bytes.Equal(verdicts, message(q)) || !bytes.Equal(notices, message(q)) {
				t.Fatalf("round %d, queue %d: sent %v and read %v, want %v", round, q.rank, verdicts, notices, message(q))
			}
		}
	}
}

func TestCrewGivesEqualStretchesOfNeighbours(t *testing.T) {
	c := &crew{hands: []*hand{{}, {}, {}, {}}}
	var queues []*packetQueue
	for _, rank := range []uint32{5, 1, 4, 0, 3, 2} {
		queues = append(queues, &packetQueue{rank: rank, packets: []int{60, 30, 30, 20, 20, 20}[rank]})
	}
	c.divide(queues, 180, 3)
	for i, want := range [][]uint32{{0}, {1, 2}, {3, 4, 5}, nil} {
		var ranks []uint32
		for _, q := range c.round[c.hands[i].from:c.hands[i].to] {
			ranks = append(ranks, q.rank)
		}
		if !slices.Equal(ranks, want) {
			t.Errorf("hand %d has %v, want %v", i, ranks, want)
		}
	}
}

func TestLargeRoundsKeepEveryPacketAndItsOrder(t *testing.T) {
	l := newLab(t, Config{Backend: Queue, QueueTime: time.Second})
	a, b := l.chain(6, both(Shape{Delay: 2 * time.Millisecond}))
	there := newFlow(t, a, b)
	back := newFlow(t, b, a)
	// No link limits the rate: the kernel can itself reorder frames that wait for one, when they leave on different cores.
	for range 7200 {
		there.send(1, 4)
		back.send(1, 4)
	}
	for _, f := range []*flow{there, back} {
		if got := f.receive(f.sent, patience); len(got) != f.sent || !slices.IsSorted(got) {
			t.Errorf("%d of %d arrived; in order: %t", len(got), f.sent, slices.IsSorted(got))
		}
	}
	l.checkNoUnaskedDrops()
}
