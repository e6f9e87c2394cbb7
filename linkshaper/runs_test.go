//go:build linux

package linkshaper

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/nftables"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func TestRunOrderAgreesWithAList(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	order := runOrder{oldest: math.MaxUint32 - 500, next: math.MaxUint32 - 500} // the places wrap around
	var list []uint32
	for range 20_000 {
		if len(list) == 0 || random.IntN(100) < 52 {
			list = append(list, order.add())
			continue
		}
		i := random.IntN(len(list)) * random.IntN(2)
		if wasOldest := order.remove(list[i]); wasOldest != (i == 0) {
			t.Fatalf("run %d of %d: oldest is %t", i, len(list), wasOldest)
		}
		list = slices.Delete(list, i, i+1)
	}
}

// sendEach sends datagrams one by one, so that each waits in the kernel by itself.
func (f *flow) sendEach(count int) {
	for range count {
		f.send(1, 4)
	}
}

func TestARunTakesNoOtherLinksPacketsAlong(t *testing.T) {
	l := newLab(t, Config{Backend: Queue})
	far, hub := l.chain(1, both(Shape{Delay: time.Hour}))
	near := l.add()
	link := l.join(near, hub, both(Shape{Delay: 20 * time.Millisecond}))
	l.route(near, hub, link)
	slow, fast := newFlow(t, far, hub), newFlow(t, near, hub)
	for range 5 {
		fast.sendEach(50)
		slow.sendEach(10)
	}
	if got := fast.receive(fast.sent, patience); len(got) != fast.sent || !slices.IsSorted(got) {
		t.Errorf("the short link delivered %v", got)
	}
	if early := slow.receive(1, 50*time.Millisecond); len(early) > 0 {
		t.Error("a packet left the long link with those of the short one")
	}
	l.checkNoUnaskedDrops()
}

func TestEachVanishedPacketOfARunIsCounted(t *testing.T) {
	const packets = 100
	testenv.Measure(t, func() error {
		const delay = 500 * time.Millisecond
		l := newLab(t, Config{Backend: Queue})
		a, b := l.chain(1, both(Shape{Delay: delay}))
		f, began := newFlow(t, a, b), time.Now()
		f.sendEach(packets)
		emptyQueues(t, b)
		if took := time.Since(began); took > delay/2 {
			return testenv.Mistimed("emptying the queue took %v", took)
		}
		f.sendEach(1)
		f.receiveBeforeLast()
		l.catchUp(l.links[0])
		if drops := l.stats().UnaskedDrops; drops != packets {
			t.Errorf("%d drops were counted, want %d", drops, packets)
		}
		return nil
	})
}

// emptyQueues removes a firewall chain, on which the kernel drops a namespace's waiting packets.
func emptyQueues(t *testing.T, ns *Namespace) {
	check(t, ns.Do(func() error {
		var conn nftables.Conn
		table := conn.AddTable(&nftables.Table{Family: nftables.TableFamilyIPv4, Name: "own"})
		conn.AddChain(&nftables.Chain{Table: table, Name: "in", Hooknum: nftables.ChainHookInput, Priority: nftables.ChainPriorityFilter})
		if err := conn.Flush(); err != nil {
			return err
		}
		conn.DelTable(table)
		return conn.Flush()
	}))
}
