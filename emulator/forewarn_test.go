//go:build linux

package emulator

import (
	"testing"

	"github.com/phoenix-testbed/testbed/internal/host/container"
)

func TestTheRuntimeNoticeOffersOnlyWhatWouldWork(t *testing.T) {
	const docker = "using the docker runtime: a Docker engine answers\nstarting 759 nodes will take an estimated 3 min"
	auto := container.Choice{Runtime: container.Docker, Reason: "a Docker engine answers"}
	for _, c := range []struct {
		choice     container.Choice
		withImages int
		want       string
	}{
		{auto, 0, docker + "; with --runtime native, which needs no engine, about 7 s"},
		{auto, 759, docker},
		{auto, 40, docker + "; with --runtime native, which leaves Docker only the nodes that name an image, about 17 s"},
		{container.Choice{Runtime: container.Mixed}, 40, "using the native+docker runtime: Docker runs only the nodes that name an image, 40 of 759\nstarting 759 nodes will take an estimated 17 s"},
		{container.Choice{Runtime: container.Native}, 0, "using the native runtime: it was asked for\nstarting 759 nodes will take an estimated 7 s"},
	} {
		if got := runtimeNotice(c.choice, 759, c.withImages, 2); got != c.want {
			t.Errorf("got  %q\nwant %q", got, c.want)
		}
	}
}
