//go:build linux

package emulator

import (
	"testing"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

func TestTheRuntimeNoticeOffersOnlyWhatWouldWork(t *testing.T) {
	const docker = "using the docker runtime: a Docker engine answers\nstarting 759 nodes will take an estimated 3 min"
	auto := container.Choice{Runtime: container.Docker, Reason: "a Docker engine answers"}
	for _, c := range []struct {
		choice      container.Choice
		image, want string
	}{
		{auto, "", docker + "; with --runtime native, which needs no engine, about 10 s"},
		{auto, "mine", docker},
		{container.Choice{Runtime: container.Native}, "", "using the native runtime: it was asked for\nstarting 759 nodes will take an estimated 10 s"},
	} {
		if got := runtimeNotice(c.choice, &scenario.Scenario{Nodes: []scenario.NodeGroup{{Image: c.image}}}, 759, 2); got != c.want {
			t.Errorf("got  %q\nwant %q", got, c.want)
		}
	}
}
