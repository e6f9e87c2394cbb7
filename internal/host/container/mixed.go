//go:build linux

package container

import "context"

// mixed starts the nodes that name an image on Docker, and all others natively.
type mixed struct {
	native Runtime
	docker *docker
}

func (m mixed) Parallelism() int { return max(m.native.Parallelism(), m.docker.Parallelism()) }

func (m mixed) Start(ctx context.Context, spec Spec) (Node, error) {
	if spec.Image != "" {
		return m.docker.Start(ctx, spec)
	}
	return m.native.Start(ctx, spec)
}

// Close leaves the containers to the native runtime, which removes all that the run's journal names.
func (m mixed) Close(progress func(done, total int)) error {
	m.docker.disconnect()
	return m.native.Close(progress)
}
