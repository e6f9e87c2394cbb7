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

// Containers returns how many of so many nodes run on Docker, when some of them name an image.
func (c Choice) Containers(nodes, withImages int) int {
	switch c.Runtime {
	case Docker:
		return nodes
	case Mixed:
		return min(withImages, nodes)
	}
	return 0
}

// Choose resolves the name of a runtime, and checks that it can be used.
func Choose(ctx context.Context, name string, needsImages bool) (Choice, error) {
	switch name {
	case Native, Mixed:
		if name == Native && !needsImages {
			return Choice{Runtime: Native}, nil
		}
		if err := dockerUsable(ctx); err != nil {
			return Choice{}, imagesLack(err)
		}
		return Choice{Runtime: Mixed}, nil
	case Docker:
		switch err := dockerUsable(ctx); {
		case err != nil && needsImages:
			return Choice{}, imagesLack(err)
		case err != nil:
			return Choice{}, fmt.Errorf("%w; or pass --runtime native", err)
		}
		return Choice{Runtime: Docker}, nil
	case Auto, "":
		err := dockerUsable(ctx)
		switch {
		case err == nil:
			return Choice{Docker, "a Docker engine answers"}, nil
		case needsImages:
			return Choice{}, imagesLack(err)
		case errors.Is(err, errDockerNeedsRoot):
			return Choice{Native, "the docker runtime needs root"}, nil
		}
		return Choice{Native, "no local Docker engine answers"}, nil
	}
	return Choice{}, fmt.Errorf("there is no runtime %q; write auto, docker or native", name)
}

var (
	errImageNeedsDocker = errors.New("only Docker can run an image")
	errDockerNeedsRoot  = errors.New("the docker runtime needs root to link the containers; run it with sudo")
)

// imagesLack explains why the engine cannot be done without. Its cause ends with a way out.
func imagesLack(cause error) error {
	return fmt.Errorf("the scenario gives nodes an image, which takes Docker on any runtime, but %w, or drop `image` to use the host's programs", cause)
}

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
	if choice.Runtime == Native {
		return openNative(options, program)
	}
	containers, err := openDocker(ctx, options, program, choice.Runtime == Docker)
	if err != nil {
		return nil, err
	}
	if choice.Runtime == Docker {
		return containers, nil
	}
	others, err := openNative(options, program)
	if err != nil {
		containers.disconnect()
		return nil, err
	}
	return mixed{others, containers}, nil
}
