//go:build linux

package swarm_test

import (
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

// runOwnSoftware gives one node on each host an image, and limits to nodes of both runtimes.
func runOwnSoftware(t *testing.T, l *lab, scenario string) {
	const image, native, doomed = "payload:1", "sat-2-1", "sat-3-0"
	data := t.TempDir()
	flags := []string{"--detach", "--set", "constellation.shells.0.per_plane=3", "--set", fmt.Sprintf(
		`nodes=[{match: [%s, %s, %s], image: "%s", mounts: ["%s:/data"]}, {match: sat-2-*, cpus: 0.7, memory: 128MB}]`, near, far, doomed, image, data)}
	flags = append(flags, withAWorkload...)
	give := func(host string) {
		l.script("docker", host, "import", l.Write("image.tar", string(testenv.BusyboxArchive(t, "host"+host))), image)
	}
	give("1")
	if _, err := l.up(scenario, flags...); err == nil || !strings.Contains(err.Error(), "docker save "+image+" | ssh host2 docker load") || strings.Contains(err.Error(), "ssh host1") {
		t.Fatalf("with the image on one host: %v", err)
	}
	give("2")
	out := l.mustUp(scenario, flags...)
	if !strings.Contains(l.said, "has other files on host2 than on host1") {
		t.Errorf("there is no warning of the hosts' different images in\n%s", l.said)
	}
	one, two := l.containers("1"), l.containers("2")
	if runtime := harness.Ask[action.StatusAnswer](l.User, "status").Runtime; runtime != "native+docker" || one != near || len(strings.Fields(two)) != 2 {
		t.Errorf("the runtime is %q, with the containers %q and %q", runtime, one, two)
	}
	testenv.Eventually(t, "an echo between the containers", func() bool { return !math.IsInf(rttMs(l.User), 1) })
	sendWholePackets(l)
	useContainer(t, l, data)
	checkLimits(t, l, far)
	checkLimits(t, l, native)

	// A Go program prints its goroutines when it gets this signal, and they must outlive the container.
	l.script("docker", "2", "kill", "--signal", "QUIT", l.script("docker", "2", "ps", "--quiet", "--filter", "label=testbed.node="+doomed))
	testenv.Eventually(t, "the agent's last words", func() bool {
		log, _ := os.ReadFile(filepath.Join(out, "run.log"))
		return strings.Contains(string(log), doomed+" ended: its agent exited with code 2: ")
	})

	l.script("docker", "2", "kill", l.script("docker", "2", "ps", "--quiet", "--filter", "label=com.docker.swarm.task"))
	killManager(t, l)
	for _, host := range []string{"1", "2"} {
		testenv.Eventually(t, "the worker's volume on host "+host+" to go", func() bool { return l.script("docker", host, "volume", "ls", "--quiet") == "" })
	}
}

func useContainer(t *testing.T, l *lab, data string) {
	l.Do("cp", l.Write("note", " and a copy"), far+":/in")
	got := l.Try("exec", "-t", far, "--", "sh", "-c", "cat /mark /in/note >/data/seen; exit 7")
	if seen, _ := os.ReadFile(filepath.Join(data, "seen")); got.Code != 7 || string(seen) != "host2 and a copy" {
		t.Errorf("exec gives %+v, and wrote %q", got, seen)
	}

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	sleeper := l.Command(ctx, "exec", far, "--", "sh", "-c", "sleep 600; true")
	if err := sleeper.Start(); err != nil {
		t.Fatal(err)
	}
	sleeps := func() bool { return l.Try("exec", far, "--", "pidof", "sleep").Code == 0 }
	testenv.Eventually(t, "the command to start", sleeps)
	interrupt()
	_ = sleeper.Wait()
	testenv.Eventually(t, "the interrupted command to end", func() bool { return !sleeps() })
}

// checkLimits tries the memory limit, and reads the CPU limit from the cgroup of the node's agent.
func checkLimits(t *testing.T, l *lab, node string) {
	if hog := l.Try("exec", node, "--", "dd", "if=/dev/zero", "of=/dev/null", "bs=256M", "count=1"); hog.Code != 137 {
		t.Errorf("a program above the memory limit of %s: %+v", node, hog)
	}
	labCgroup, _ := os.ReadFile(filepath.Join(l.dir, "cgroup"))
	processes, _ := filepath.Glob("/proc/[0-9]*")
	quota := 0
	for _, process := range processes {
		args, _ := os.ReadFile(process + "/cmdline")
		if !strings.Contains(string(args), "\x00agent\x00"+node+"\x00") {
			continue
		}
		membership, _ := os.ReadFile(process + "/cgroup")
		for line := range strings.Lines(string(membership)) {
			if fields := strings.SplitN(strings.TrimSpace(line), ":", 3); strings.Contains(fields[2], strings.TrimSpace(string(labCgroup))) {
				for _, file := range []string{"cpu.cfs_quota_us", "cpu.max"} { // cgroup v1, and v2
					if text, err := os.ReadFile(filepath.Join("/sys/fs/cgroup", fields[1], fields[2], file)); err == nil {
						quota, _ = strconv.Atoi(strings.Fields(string(text))[0])
					}
				}
			}
		}
	}
	if quota != 70_000 {
		t.Errorf("%s may run for %d of every 100,000 µs", node, quota)
	}
}
