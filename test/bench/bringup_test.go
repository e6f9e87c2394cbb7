//go:build linux

package bench

import (
	"archive/tar"
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	dockercontainer "github.com/docker/docker/api/types/container"
	"github.com/docker/docker/client"
	"golang.org/x/sync/errgroup"

	"github.com/phoenix-testbed/testbed/internal/testenv"
	"github.com/phoenix-testbed/testbed/test/harness"
)

type grid struct {
	Nodes []struct{ Name string }
	Links []struct{ A, B string }
}

func gridOf(u *harness.User, satellites int) grid {
	return harness.Ask[grid](u, "topology", u.Write("grid.yaml", idleScenario(satellites)))
}

// bringUp times `up --detach` from outside, and returns the result folder.
func bringUp(b *testing.B, u *harness.User, runtime string, satellites int, flags ...string) (out string) {
	nodes := len(gridOf(u, satellites).Nodes)
	settle(b)
	free := freeMiB(b)
	b.ReportMetric(secondsOf(func() { out = u.Up(runtime, idleScenario(satellites), flags...) }), "ready-s")
	time.Sleep(2 * time.Second)
	b.ReportMetric((free-freeMiB(b))/float64(nodes), "MiB/node")
	return out
}

func upAndDown(b *testing.B, u *harness.User, runtime string, satellites int) {
	out := bringUp(b, u, runtime, satellites)
	b.ReportMetric(secondsOf(func() { down(b, u, out) }), "down-s")
}

// inTurns measures each build three times, taking turns, since one bring-up can differ from the next by a quarter.
func inTurns(b *testing.B, measure func(b *testing.B, binary string)) {
	for range 3 {
		harness.EachBuild(b, measure)
	}
}

// BenchmarkReadyNative leaves 4,408 satellites to BenchmarkHold, which times their bring-up too.
func BenchmarkReadyNative(b *testing.B) {
	for _, satellites := range []int{720, 1584} {
		b.Run(fmt.Sprint(satellites), func(b *testing.B) {
			inTurns(b, func(b *testing.B, binary string) { upAndDown(b, harness.NewWith(b, binary), "native", satellites) })
			b.Run("ip+tc", func(b *testing.B) {
				u := harness.New(b)
				g := gridOf(u, satellites)
				settle(b)
				b.ReportMetric(ipAndTC(b, u, g), "ready-s")
			})
		})
	}
}

// BenchmarkReadyAlone starts 720 satellites from a program with nothing beside it. Its baseline is BenchmarkReadyNative.
func BenchmarkReadyAlone(b *testing.B) {
	for _, c := range [][2]string{{"copied", "testbed"}, {"own-policy", "own/policy"}, {"own-policy-cgo", "own/policy-cgo"}} {
		b.Run(c[0], func(b *testing.B) {
			inTurns(b, func(b *testing.B, binary string) {
				program, err := os.ReadFile(filepath.Join(filepath.Dir(binary), c[1]))
				if err != nil {
					b.Skipf("scripts/bench builds this program: %v", err)
				}
				alone := filepath.Join(b.TempDir(), "testbed")
				if err := os.WriteFile(alone, program, 0o755); err != nil {
					b.Fatal(err)
				}
				upAndDown(b, harness.NewWith(b, alone), "native", 720)
			})
		})
	}
}

// ipAndTC builds the same namespaces, veths and rate limits with iproute2 in
// batches, and no agents, delays or routes. Its own mount namespace holds the
// names, so all is gone when it ends.
func ipAndTC(b *testing.B, u *harness.User, g grid) float64 {
	var create, script strings.Builder
	up, limit := map[string]string{}, map[string]string{}
	for _, node := range g.Nodes {
		fmt.Fprintf(&create, "netns add %s\n", node.Name)
	}
	for i, link := range g.Links {
		fmt.Fprintf(&create, "link add v%d netns %s type veth peer name v%[1]d netns %[3]s\n", i, link.A, link.B)
		for _, end := range []string{link.A, link.B} {
			up[end] += fmt.Sprintf("link set v%d up\n", i)
			limit[end] += fmt.Sprintf("qdisc add dev v%d root tbf rate 1gbit burst 128kb latency 100ms\n", i)
		}
	}
	// ip keeps two files open for each link of a batch.
	fmt.Fprintf(&script, "mount -t tmpfs tmpfs /run\nsplit -l 400 --filter 'ip -batch -' %s\n", u.Write("create", create.String()))
	for _, node := range g.Nodes {
		fmt.Fprintf(&script, "nsenter --net=/run/netns/%[1]s ip -batch - <<E\n%[2]sE\nnsenter --net=/run/netns/%[1]s tc -batch - <<E\n%[3]sE\n", node.Name, up[node.Name], limit[node.Name])
	}
	command := exec.Command("unshare", "--mount", "--net", "sh", "-e", u.Write("grid.sh", script.String()))
	return secondsOf(func() {
		if output, err := command.CombinedOutput(); err != nil {
			b.Fatalf("%v: %s", err, output)
		}
	})
}

func BenchmarkReadyDocker(b *testing.B) {
	testenv.Docker(b)
	const satellites = 720
	harness.EachBuild(b, func(b *testing.B, binary string) {
		u := harness.NewWith(b, binary)
		// The first run of a binary also builds its image.
		stop(b, u, u.Up("docker", "constellation: {shells: [{pattern: delta, planes: 1, per_plane: 1, altitude: 550km, inclination: 53}]}"))
		upAndDown(b, u, "docker", satellites)
	})
	b.Run("bare", func(b *testing.B) {
		nodes := len(gridOf(harness.New(b), satellites).Nodes)
		settle(b)
		b.ReportMetric(bareDocker(b, nodes), "ready-s")
	})
}

// bareDocker creates and starts containers of busybox sleep with no network, six at a time.
func bareDocker(b *testing.B, count int) float64 {
	ctx := context.Background()
	engine, err := client.NewClientWithOpts(client.FromEnv, client.WithAPIVersionNegotiation())
	if err != nil {
		b.Fatal(err)
	}
	defer engine.Close()
	image := busyboxImage(b)
	ids := make([]string, count)
	each := func(work func(i int) error) {
		var group errgroup.Group
		group.SetLimit(6)
		for i := range count {
			group.Go(func() error { return work(i) })
		}
		if err := group.Wait(); err != nil {
			b.Error(err)
		}
	}
	defer each(func(i int) error {
		return engine.ContainerRemove(ctx, ids[i], dockercontainer.RemoveOptions{Force: true})
	})
	return secondsOf(func() {
		each(func(i int) error {
			config := &dockercontainer.Config{Image: image, Cmd: []string{"/busybox", "sleep", "3600"}, NetworkDisabled: true}
			created, err := engine.ContainerCreate(ctx, config, nil, nil, nil, "")
			if ids[i] = created.ID; err != nil {
				return err
			}
			return engine.ContainerStart(ctx, created.ID, dockercontainer.StartOptions{})
		})
	})
}

func busyboxImage(b *testing.B) string {
	program, err := os.ReadFile(testenv.Program(b, "busybox"))
	if err != nil {
		b.Fatal(err)
	}
	var archive bytes.Buffer
	files := tar.NewWriter(&archive)
	_ = files.WriteHeader(&tar.Header{Name: "busybox", Mode: 0o755, Size: int64(len(program))})
	_, _ = files.Write(program)
	files.Close()
	command := exec.Command("docker", "import", "-")
	command.Stdin = &archive
	output, err := command.Output()
	if err != nil {
		b.Fatal(err)
	}
	id := strings.TrimSpace(string(output))
	b.Cleanup(func() { _ = exec.Command("docker", "rmi", id).Run() })
	return id
}
