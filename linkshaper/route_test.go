//go:build linux

package linkshaper

import (
	"net/netip"
	"slices"
	"testing"
)

// These are enough namespaces for SetRoutes to use several cores.
func TestRoutesKeepTheirOrderInEachOfManyNamespaces(t *testing.T) {
	l := newLab(t, Config{})
	for range 24 {
		l.join(l.add(), l.add(), both(Shape{}))
	}
	kept, gone := netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("10.2.0.0/16")
	var routes []Route
	for step := range 4 {
		for i, ns := range l.nodes {
			routes = append(routes, []Route{
				{In: ns, To: kept},
				{In: ns, To: gone, Via: l.links[i/2]},
				{In: ns, To: kept, Via: l.links[i/2]},
				{In: ns, To: gone, Delete: true},
			}[step])
		}
	}
	stray := Route{In: l.nodes[40], To: gone, Via: l.links[0]}
	wantError(t, l.SetRoutes(append(routes, stray)), "node40: route to 10.2.0.0/16: the link has no end in this namespace")
	for i, ns := range l.nodes {
		table, err := ns.Routes()
		check(t, err)
		if want := []TableEntry{{kept, l.nodes[i^1].node.Name}}; !slices.Equal(table, want) {
			t.Errorf("%s has %v, want %v", ns.node.Name, table, want)
		}
	}
	check(t, l.Verify(t.Context()))
}
