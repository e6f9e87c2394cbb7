//go:build linux

package worker

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

// stubbornKernel refuses some calls, and passes on the others.
type stubbornKernel struct {
	kernel
	refuses func() bool
}

var errRefused = errors.New("no buffer space")

func (k stubbornKernel) Apply(changes []linkshaper.Change) error {
	if len(changes) > 0 && k.refuses() {
		return errRefused
	}
	return k.kernel.Apply(changes)
}

func (k stubbornKernel) SetRoutes(routes []linkshaper.Route) error {
	if k.refuses() {
		return errRefused
	}
	return k.kernel.SetRoutes(routes)
}

// told returns the flaws and notices that wait to be delivered.
func (l *local) told() (news Report) {
	l.out.flush(func(report Report) { news = report })
	return news
}

func TestAnUpdateThatGoesThroughAtOnceIsNoFlaw(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "ipv6=true"))
	for refused := range 6 {
		var calls atomic.Int32
		l.fabric.kernel = stubbornKernel{l.network, func() bool { return int(calls.Add(1)) == refused+1 }}
		at := time.Duration(refused+1) * 10 * time.Minute
		l.advance(at)
		checkKernel(t, l, l.constellation.Snapshot(at, topology.Conditions{}))
	}
	if news := l.told(); len(news.Flaws) > 0 || len(news.Notices) == 0 || !strings.Contains(news.Notices[0], errRefused.Error()) {
		t.Errorf("flaws %v, notices %q", news.Flaws, news.Notices)
	}
}

func TestRefusedUpdatesAreAFlawAndAreMadeUpFor(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "ipv6=true", "slot=1h"))
	var refusing atomic.Bool
	l.fabric.kernel = stubbornKernel{l.network, refusing.Load}

	// Later slots change some of the same routes again, and those changes must win.
	refusing.Store(true)
	l.advance(10 * time.Minute)
	if news := l.told(); len(news.Flaws) != 1 || !strings.Contains(news.Flaws[0].Cause, errRefused.Error()) {
		t.Errorf("flaws: %v", news.Flaws)
	}
	l.advance(20 * time.Minute)
	refusing.Store(false)
	l.advance(30 * time.Minute)
	checkKernel(t, l, l.constellation.Snapshot(30*time.Minute, topology.Conditions{}))
	if news := l.told(); len(news.Notices) != 1 || !strings.Contains(news.Notices[0], "has taken the changes") {
		t.Errorf("notices: %q", news.Notices)
	}

	// The next slot is an hour away, and a disturbance does not wait for it.
	refusing.Store(true)
	failure := topology.Change{Op: topology.FailNodes, Nodes: []topology.NodeID{l.id(t, "sat-1-1")}}
	if err := l.Disturb(t.Context(), failure); !errors.Is(err, errRefused) {
		t.Errorf("got %v", err)
	}
	run := start(t, l, time.Now())
	refusing.Store(false)
	testenv.Eventually(t, "the kernel to catch up", func() bool {
		l.fabric.mu.Lock()
		defer l.fabric.mu.Unlock()
		return l.fabric.refused.empty()
	})
	checkKernel(t, l, l.constellation.Snapshot(30*time.Minute, topology.Conditions{}.Apply(failure)))
	run.stop(t)
}

func TestALinkThatCouldNotBeMadeGetsItsStateAndRoutesLater(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "ipv6=true"))
	want := l.constellation.Snapshot(20*time.Minute, topology.Conditions{})
	i := slices.IndexFunc(want.Links, l.fabric.lacks)
	if i < 0 {
		t.Fatal("the scenario needs no new link")
	}
	// Another interface has the name that the link needs.
	squatter := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: interfaceName(l.constellation.Nodes[want.Links[i].B])}, PeerName: "other"}
	node := l.fabric.namespaces[want.Links[i].A]
	must(t, node.Do(func() error { return netlink.LinkAdd(squatter) }))
	if l.fabric.advance(want.At) == nil {
		t.Error("an update without its link succeeded")
	}
	must(t, node.Do(func() error { return netlink.LinkDel(squatter) }))
	l.fabric.retryRefused()
	checkKernel(t, l, want)
}
