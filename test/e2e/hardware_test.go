//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/record"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// fakeDevice is a network namespace that stands for a device, and a veth pair for its cable.
type fakeDevice struct {
	t             *testing.T
	holder        *exec.Cmd // the namespace lasts as long as it does
	hostInterface string
}

func newFakeDevice(t *testing.T) *fakeDevice {
	testenv.Root(t)
	testenv.Program(t, "ip")
	testenv.Program(t, "nsenter")
	d := &fakeDevice{t: t, holder: exec.Command("cat")}
	d.holder.SysProcAttr = &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET}
	stdin, err := d.holder.StdinPipe()
	if err == nil {
		err = d.holder.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { stdin.Close(); _ = d.holder.Wait() })
	d.hostInterface = fmt.Sprint("tbhil", d.holder.Process.Pid)
	d.run(exec.Command("ip", "link", "add", d.hostInterface, "up", "type", "veth", "peer", "name", "eth0", "netns", fmt.Sprint(d.holder.Process.Pid)))
	// The kernel takes its time over the links of a dead namespace.
	t.Cleanup(func() { d.run(exec.Command("ip", "link", "delete", d.hostInterface)) })
	d.run(d.command("ip", "link", "set", "lo", "up"))
	return d
}

// command returns a command that runs on the device.
func (d *fakeDevice) command(args ...string) *exec.Cmd {
	return exec.CommandContext(d.t.Context(), "nsenter", append([]string{"--net", "--target", fmt.Sprint(d.holder.Process.Pid)}, args...)...)
}

func (d *fakeDevice) run(command *exec.Cmd) string {
	d.t.Helper()
	output, err := command.CombinedOutput()
	if err != nil {
		d.t.Fatalf("%q: %v: %s", command.Args, err, output)
	}
	return string(output)
}

func TestADeviceTakesASatellitesPlace(t *testing.T) {
	t.Parallel()
	d, u := newFakeDevice(t), harness.New(t)
	deviceState := func() string {
		return d.run(d.command("sh", "-c", "ip -brief address; ip route; ip -6 route"))
	}
	before := deviceState()
	if outcome := u.Try("agent", "--interface", "tb-missing"); outcome.Code != 2 || !strings.Contains(outcome.Stderr, "ip link") {
		t.Errorf("an interface that does not exist: %+v", outcome)
	}

	var log strings.Builder
	agent := d.command(harness.Binary(), "agent", "--interface", "eth0")
	agent.Stderr, agent.Env = &log, append(os.Environ(), "TMPDIR="+t.TempDir())
	if err := agent.Start(); err != nil {
		t.Fatal(err)
	}
	out := u.Up("native", agentRing+"ipv6: true\nscheduler: oec\nnodes: [{match: sat-0-2, device: "+d.hostInterface+"}]\n")

	self := harness.Ask[action.NodeAnswer](u, "node", "sat-0-2")
	if state := deviceState(); !strings.Contains(state, self.Address+"/32") || !strings.Contains(state, self.Address6+"/128") {
		t.Errorf("the device lacks %s or %s:\n%s", self.Address, self.Address6, state)
	}
	task := []string{"--size", "500kB", "--compute", "10ms"}
	if row := finishedTask(u, append(task, "--from", "sat-0-0", "--to", "sat-0-2")...); row.Transfer.Value <= 0 {
		t.Errorf("a task for the device: %+v", row)
	}
	if cable, err := netlink.LinkByName(d.hostInterface); err != nil || cable.Attrs().Statistics.TxBytes < 500_000 {
		t.Errorf("the payload did not cross the cable: %+v, %v", cable, err)
	}
	// The policy runs on the device, and deals its second task to the next satellite.
	finishedTask(u, append(task, "--from", "sat-0-2")...)
	if row := finishedTask(u, append(task, "--from", "sat-0-2")...); row.Decision != record.Peer || row.Destination != "sat-0-3" {
		t.Errorf("a task from the device: %+v", row)
	}

	// The device follows the satellite's links: with one gone, the way is round the ring.
	for _, leastMs := range []float64{40, 280} {
		if rttMs := checkPing(u, "sat-0-2", "sat-0-1", 0.2); rttMs < leastMs {
			t.Errorf("the RTT is %v ms, want at least %v", rttMs, leastMs)
		}
		u.Do("fail", "--link", "sat-0-1", "sat-0-2")
	}

	u.Do("down")
	if err := agent.Wait(); err != nil || !strings.Contains(log.String(), "this device is sat-0-2") {
		t.Errorf("the agent ended with %v:\n%s", err, log.String())
	}
	if after := deviceState(); after != before {
		t.Errorf("the device was left as\n%s\nand found as\n%s", after, before)
	}
	if addresses := d.run(exec.Command("ip", "-4", "address", "show", "dev", d.hostInterface)); addresses != "" {
		t.Errorf("the host's interface was left with %s", addresses)
	}
	if summary, err := results.ReadSummary(out); err != nil || summary.Fidelity.ClockDoubtMaxMs <= 0 {
		t.Errorf("the device's clock was not measured: %+v, %v", summary.Fidelity, err)
	}
}
