//go:build linux

package doctor

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/scenario"
	"github.com/phoenix-testbed/testbed/linkshaper"
)

func checkPrivileges() Finding {
	const check = "privileges"
	if !container.Privileged() {
		return Finding{check, Problem, "neither root nor a user namespace is available", container.UserNamespaceFix()}
	}
	if container.Rootless() {
		return findingOf(check, "a user namespace, without root", nil)
	}
	return findingOf(check, "root", nil)
}

func checkMountCalls() Finding {
	var name unix.Utsname
	_ = unix.Uname(&name)
	release := "Linux " + unix.ByteSliceToString(name.Release[:])
	if _, err := unix.Fsopen("", -1); errors.Is(err, unix.ENOSYS) {
		return Finding{"kernel", Problem, release + " lacks the mount calls of the native runtime", "use Linux 5.2 or later, or pass --runtime docker"}
	}
	return findingOf("kernel", release, nil)
}

// checkLinks also reports whether delay would come from the netfilter queue.
func checkLinks(s *scenario.Scenario) (Finding, bool) {
	const check = "links"
	network, err := linkshaper.Open(linkshaper.Config{Backend: linkshaper.Backend(s.DelayBackend), CongestionControl: s.CongestionControl})
	if err != nil {
		return findingOf(check, "", err), false
	}
	fine := fmt.Sprintf("veth and TBF work, delay is by %s, and TCP uses %s", network.Backend(), network.CongestionControl())
	// These are details, and no Warning, since a run prints them itself.
	fine = strings.Join(append([]string{fine}, network.Warnings()...), "; ")
	return findingOf(check, fine, network.Close()), network.Backend() == linkshaper.Queue
}

// checkProgram also reports whether nodes would run testbed-node.
func checkProgram(ctx context.Context) (Finding, bool) {
	const check = "node program"
	program, err := container.FindProgram(ctx)
	if err != nil || program.WhyNotSmall == "" {
		return findingOf(check, program.Path, err), err == nil
	}
	return findingOf(check, "the whole testbed binary, because "+program.WhyNotSmall, nil), false
}

// checkGroups checks each entry of the scenario's `nodes`, before any node has started.
func checkGroups(ctx context.Context, runtime string, groups []scenario.NodeGroup) Report {
	var report Report
	for _, group := range groups {
		spec := container.Spec{Image: group.Image, CPUs: group.CPUs, Memory: group.Memory}
		for _, mount := range group.Mounts {
			spec.Mounts = append(spec.Mounts, container.Mount(mount))
		}
		err := spec.CheckOn(ctx, runtime)
		report = append(report, findingOf("nodes "+strings.Join(group.Match, ", "), "their settings can be applied", err))
	}
	return report
}
