//go:build linux

package container

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
)

// pingTimeout is how long an engine whose socket exists may take to answer.
const pingTimeout = 30 * time.Second

// Choice is a runtime and, for Auto, the reason that it was taken.
type Choice struct {
	Runtime string
	Reason  string
}

// Choose resolves the name of a runtime, and checks that it can be used.
func Choose(ctx context.Context, name string, needsImages bool) (Choice, error) {
	switch name {
	case Native:
		if needsImages {
			return Choice{}, errImageNeedsDocker
		}
		return Choice{Runtime: Native}, nil
	case Docker:
		if err := dockerUsable(ctx); err != nil {
			return Choice{}, fmt.Errorf("%w; or pass --runtime native", err)
		}
		return Choice{Runtime: Docker}, nil
	case Auto, "":
		err := dockerUsable(ctx)
		switch {
		case err == nil:
			return Choice{Docker, "a Docker engine answers"}, nil
		case needsImages:
			return Choice{}, fmt.Errorf("the scenario gives nodes an image, but %w", err)
		case errors.Is(err, errDockerNeedsRoot):
			return Choice{Native, "the docker runtime needs root"}, nil
		}
		return Choice{Native, "no local Docker engine answers"}, nil
	}
	return Choice{}, fmt.Errorf("there is no runtime %q; write auto, docker or native", name)
}

var (
	errImageNeedsDocker = errors.New("the native runtime cannot run an image; pass --runtime docker, or drop `image` to use the host's programs")
	errDockerNeedsRoot  = errors.New("the docker runtime needs root to link the containers; run it with sudo")
)

func dockerUsable(ctx context.Context) error {
	if Rootless() {
		return errDockerNeedsRoot
	}
	engine, err := Connect(ctx)
	if err != nil {
		return err
	}
	engine.Close()
	return nil
}

// Connect returns a client of this host's Docker engine, which has answered.
func Connect(ctx context.Context) (*dockerapi.Client, error) {
	host := dockerapi.Host()
	if _, local := dockerapi.Socket(host); !local {
		return nil, fmt.Errorf("the Docker engine must be on this host, but %s is %s; unset it", dockerapi.HostVariable, host)
	}
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	engine, err := dockerapi.Dial(ctx, host)
	switch {
	case errors.Is(err, dockerapi.ErrUnreachable):
		return nil, fmt.Errorf("no Docker engine answers at %s; start it with `sudo systemctl start docker`", host)
	case err != nil:
		return nil, fmt.Errorf("the Docker engine at %s does not answer: %w", host, err)
	}
	return engine, nil
}

// Open starts a runtime with no nodes. The caller must Close it.
func Open(ctx context.Context, name string, options Options) (Runtime, error) {
	choice, err := Choose(ctx, name, false)
	if err != nil {
		return nil, err
	}
	if options.Exited == nil {
		options.Exited = func(string, error) {}
	}
	if options.Failed == nil {
		options.Failed = func(error) {}
	}
	program, err := FindProgram(ctx)
	if err != nil {
		return nil, err
	}
	if err := checkPrivate(toolFolders()); err != nil {
		return nil, err
	}
	if err := writeEtc(options.Dir.Shared(), options.Hosts); err != nil {
		return nil, fmt.Errorf("write the nodes' /etc: %w", err)
	}
	if choice.Runtime == Docker {
		return openDocker(ctx, options, program)
	}
	return openNative(options, program)
}
