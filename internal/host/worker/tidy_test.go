//go:build linux

package worker

import (
	"slices"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/model/routing"
	"github.com/phoenix-testbed/testbed/internal/model/topology"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

func TestRedundantRoutesOutlastTheirUpdateButNotTheNext(t *testing.T) {
	l := bringUp(t, parse(t, tiny, "ipv6=true"))
	inKernel := func(change routing.Change) bool {
		table, err := l.fabric.namespaces[change.Node].Routes()
		must(t, err)
		return slices.ContainsFunc(table, func(entry linkshaper.TableEntry) bool { return entry.To == change.Prefix })
	}
	count := 0
	for at := time.Minute; at <= 20*time.Minute; at += time.Minute {
		must(t, l.fabric.advance(at))
		want, redundant := l.constellation.Snapshot(at, topology.Conditions{}), l.fabric.untidy.removals
		checkKernel(t, l, want)
		l.fabric.prepare(at+time.Minute, time.Now().Add(time.Hour))
		checkKernel(t, l, want)
		if slices.ContainsFunc(redundant, inKernel) {
			t.Fatalf("at %s, some of %v are still there", at, redundant)
		}
		count += len(redundant)
	}
	if count == 0 {
		t.Error("no route became redundant, so the test shows nothing")
	}
}
