//go:build linux

package container

import (
	"fmt"
	"testing"
	"time"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
)

// BenchmarkDockerStart takes turns at starting a node and a bare container of
// the same image, so that both meet the same engine and the same noise.
func BenchmarkDockerStart(b *testing.B) {
	f := open(b, Docker)
	r := f.Runtime.(*docker)
	var ours, bare time.Duration
	count := 0
	for b.Loop() {
		spec := Spec{Name: fmt.Sprint("sat-0-", count)}
		began := time.Now()
		f.start(b, spec)
		ours += time.Since(began)

		began = time.Now()
		config := dockerapi.Container{Image: r.image, Cmd: spec.agentArgs(f.dir), Labels: f.dir.Labels(), NetworkDisabled: true}
		created, err := r.engine.CreateContainer(b.Context(), "", config)
		if err == nil {
			err = r.engine.StartContainer(b.Context(), created.ID)
		}
		if err != nil {
			b.Fatal(err)
		}
		bare += time.Since(began)
		count++
	}
	b.ReportMetric(float64(bare.Milliseconds())/float64(count), "bare-ms/node")
	b.ReportMetric(ours.Seconds()/bare.Seconds(), "times-bare")
}
