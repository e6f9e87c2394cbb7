package scenario

import (
	"strings"
	"testing"
)

func TestADaemonAtACentreThatDoesNotForwardGetsAWarning(t *testing.T) {
	const routers = `
routing: none
ground_stations: {sites: [{name: a, lat: 0, lon: 0}, {name: b, lat: 0, lon: 90}]}
nodes: [{match: "*", command: bird}]
`
	for set, want := range map[string]bool{"seed=1": true, "links.ground.transit=true": false, "nodes.0.match=sat-*": false, "routing=min-hop": false} {
		s, err := Parse("s.yaml", []byte(minimal+routers), []string{set})
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Contains(strings.Join(s.Warnings, "\n"), "forwards nothing"); got != want {
			t.Errorf("%s: the warnings are %q", set, s.Warnings)
		}
	}
}
