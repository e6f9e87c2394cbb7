//go:build linux

package linkshaper

import (
	"testing"

	"github.com/google/nftables"

	"github.com/phoenix-testbed/testbed/internal/testenv"
)

func TestTablesAreWatchedOnceBuildHasReturned(t *testing.T) {
	l := newEgressLab(t, Config{})
	var a, b *Namespace
	check(t, l.Build(func() error {
		a, b = l.chain(1, both(Shape{}))
		return nil
	}))
	awaitPath(t, a, b)
	check(t, l.Audit())
	check(t, b.Do(func() error {
		var conn nftables.Conn
		conn.FlushRuleset()
		return conn.Flush()
	}))
	testenv.Eventually(t, "a complaint", func() bool { return l.Audit() != nil })
	wantError(t, l.Audit(), "node1: its nftables table linkshaper was removed or altered")
}
