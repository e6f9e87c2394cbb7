//go:build linux

package statedir

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
)

// parallelRemovals keeps the engine busy without starving it.
const parallelRemovals = 8

// Selector returns the run's label in the form by which an engine finds its objects.
func (d *Dir) Selector() string { return Label + "=" + d.ID }

// withEngine calls use with a client of the engine at host. It gives up when use
// has not reported progress, by calling advance, for cleanupTimeout.
func withEngine(ctx context.Context, host string, use func(ctx context.Context, engine *dockerapi.Client, advance func()) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	stalled := time.AfterFunc(cleanupTimeout, func() { cancel(fmt.Errorf("no progress for %v", cleanupTimeout)) })
	defer stalled.Stop()
	engine, err := dockerapi.Dial(ctx, host)
	if err == nil {
		defer engine.Close()
		err = use(ctx, engine, func() { stalled.Reset(cleanupTimeout) })
	}
	if err != nil {
		return fmt.Errorf("the Docker engine at %s: %w", host, cmp.Or(context.Cause(ctx), err))
	}
	return nil
}

func (d *Dir) removeContainers(ctx context.Context, m resources, progress func(done, total int)) error {
	return withEngine(ctx, m.engine, func(ctx context.Context, engine *dockerapi.Client, advance func()) error {
		for name, image := range m.unanswered {
			if err := d.awaitCreation(ctx, engine, name, image); err != nil {
				return fmt.Errorf("container %s: %w", name, err)
			}
			advance()
		}
		// After a removal that met a timeout, the engine may list a container that it no longer has.
		gone := map[string]bool{}
		return poll(ctx, func() (bool, error) {
			left, err := engine.Containers(ctx, d.Selector())
			if err != nil {
				return false, err
			}
			left = slices.DeleteFunc(left, func(id string) bool { return gone[id] })
			var removals errgroup.Group
			removals.SetLimit(parallelRemovals)
			var counting sync.Mutex
			done := 0
			for _, id := range left {
				removals.Go(func() error {
					err := engine.RemoveContainer(ctx, id)
					if dockerapi.IsConflict(err) {
						return nil // being started or removed; the next round tells
					}
					if err != nil && !dockerapi.IsNotFound(err) {
						return err
					}
					counting.Lock()
					defer counting.Unlock()
					gone[id] = err != nil
					advance()
					if done++; progress != nil {
						progress(done, len(left))
					}
					return nil
				})
			}
			return len(left) == 0, removals.Wait()
		})
	})
}

// awaitCreation makes sure that a request to create a container, whose sender died,
// cannot complete after the sweep. The engine lists a container only once it is
// complete, but reserves its name at the start. So creating the same name either
// conflicts with the old request, which is then awaited, or makes a placeholder
// on which the old request fails.
func (d *Dir) awaitCreation(ctx context.Context, engine *dockerapi.Client, name, image string) error {
	placeholder := dockerapi.Container{Image: image, Entrypoint: []string{"never-started"}, Labels: d.Labels(), NetworkDisabled: true}
	return poll(ctx, func() (bool, error) {
		if _, err := engine.ContainerState(ctx, name); !dockerapi.IsNotFound(err) {
			return true, err
		}
		_, err := engine.CreateContainer(ctx, name, placeholder)
		if dockerapi.IsNotFound(err) {
			return true, nil // without its image the old request fails too
		}
		if dockerapi.IsConflict(err) {
			return false, nil
		}
		return true, err
	})
}

// RemoveServices removes the run's Swarm services and secrets.
func (d *Dir) RemoveServices(ctx context.Context) error {
	m, err := d.readJournal()
	if err != nil || m.swarm == "" {
		return err
	}
	return withEngine(ctx, m.swarm, func(ctx context.Context, engine *dockerapi.Client, _ func()) error {
		info, err := engine.Info(ctx)
		if err != nil || info.Swarm.LocalNodeState == "inactive" {
			return err // out of the Swarm, this host has nothing left to remove
		}
		return poll(ctx, func() (bool, error) { return d.removeSwarmObjects(ctx, engine) })
	})
}

// removeSwarmObjects reports whether there was nothing to remove.
func (d *Dir) removeSwarmObjects(ctx context.Context, engine *dockerapi.Client) (bool, error) {
	services, err := engine.Services(ctx, d.Selector())
	if err != nil {
		return false, err
	}
	for _, service := range services {
		if err := engine.RemoveService(ctx, service); err != nil && !dockerapi.IsNotFound(err) {
			return false, err
		}
	}
	secrets, err := engine.Secrets(ctx, d.Selector())
	if err != nil {
		return false, err
	}
	for _, secret := range secrets {
		// A secret is "invalid" to remove while a service uses it; the next round finds that service.
		if err := engine.RemoveSecret(ctx, secret); err != nil && !dockerapi.IsNotFound(err) && dockerapi.Status(err) != http.StatusBadRequest {
			return false, err
		}
	}
	return len(services)+len(secrets) == 0, nil
}
