//go:build linux

package container

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/docker/docker/api/types/system"

	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

// trialPatience is how long the agent of a started container may take to call.
const trialPatience = time.Minute

// unfit is the reason for which an engine that answers cannot run nodes.
type unfit struct{ cause string }

func (u unfit) Error() string { return "the Docker engine answers, but " + u.cause }

// Try is Choose, but takes Docker only once a trial node has worked there. The
// trial uses dir, which must have no nodes yet, or a run of its own if that is nil.
func Try(ctx context.Context, dir *statedir.Dir, name string, needsImages bool) (Choice, error) {
	choice, err := Choose(ctx, name, needsImages)
	if err != nil || choice.Runtime != Docker {
		return choice, err
	}
	err = tryEngine(ctx, dir)
	reason, isUnfit := errors.AsType[unfit](err)
	switch {
	case err == nil:
		return choice, nil
	case ctx.Err() != nil:
		return Choice{}, context.Cause(ctx)
	case !isUnfit:
		return Choice{}, err
	case needsImages:
		return Choice{}, fmt.Errorf("the scenario gives nodes an image, and %w; use another engine, or drop `image` and pass --runtime native", reason)
	case name == Docker:
		return Choice{}, fmt.Errorf("%w; use another engine, or pass --runtime native", reason)
	}
	return Choice{Native, reason.Error()}, nil
}

// tryEngine returns unfit if the fault is the engine's.
func tryEngine(ctx context.Context, dir *statedir.Dir) (err error) {
	info, err := describeEngine(ctx)
	if err != nil {
		return unfitFor("does not describe itself: %v", err)
	}
	if cause := knownObstacle(info); cause != "" {
		return unfit{cause}
	}
	if dir == nil {
		if dir, err = statedir.Create(ctx, fmt.Sprint("trial-", os.Getpid())); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, dir.Close()) }()
	}
	socket := filepath.Join(filepath.Base(dir.Shared()), wire.Socket)
	listener, err := dir.Listen(socket)
	if err != nil {
		return err
	}
	defer os.Remove(dir.Path(socket)) // the hub's comes in its place
	defer listener.Close()

	trial, end := context.WithCancelCause(ctx)
	defer end(nil)
	engine, err := Open(ctx, Docker, Options{Dir: dir, Exited: func(_ string, cause error) { end(cause) }, Failed: end})
	if err != nil {
		return unfitFor("cannot be made ready%s: %v", suspect(info), err)
	}
	if _, err = engine.Start(ctx, Spec{Name: "trial"}); err == nil {
		err = awaitCall(trial, listener)
	}
	if left := engine.Close(nil); left != nil {
		return errors.Join(err, fmt.Errorf("remove the trial container: %w", left))
	}
	// A run that goes on without the engine must not need it to clean up.
	if err := dir.NoteEngineClear(); err != nil {
		return err
	}
	if err != nil {
		return unfitFor("a trial container failed%s: %v", suspect(info), err)
	}
	return nil
}

// unfitFor keeps to one clause, since in a message a semicolon begins the way out.
func unfitFor(format string, args ...any) unfit {
	return unfit{strings.Join(strings.Fields(strings.ReplaceAll(fmt.Sprintf(format, args...), ";", ",")), " ")}
}

func describeEngine(ctx context.Context) (system.Info, error) {
	engine, err := Connect(ctx)
	if err != nil {
		return system.Info{}, err
	}
	defer engine.Close()
	ctx, cancel := context.WithTimeout(ctx, pingPatience)
	defer cancel()
	return engine.Info(ctx)
}

func hasOption(info system.Info, name string) bool {
	return slices.ContainsFunc(info.SecurityOptions, func(option string) bool { return slices.Contains(strings.Split(option, ","), "name="+name) })
}

// knownObstacle returns what rules an engine out without a trial, or "".
func knownObstacle(info system.Info) string {
	switch {
	case strings.Contains(info.OperatingSystem, "Docker Desktop"):
		return "it is Docker Desktop, whose containers run in a virtual machine and cannot be linked from this host"
	case hasOption(info, "rootless"):
		return "it is rootless, so a node's root could not reach the run's folder"
	case hasOption(info, "userns"):
		return "it remaps users (userns-remap), so a node's root would not be this host's"
	}
	return ""
}

// suspect names a confinement that would explain a failed trial. Some such engines work.
func suspect(info system.Info) string {
	switch {
	case strings.Contains(info.DockerRootDir, "/snap/"):
		return " (the engine is a snap, which cannot mount most of the host's files)"
	case hasOption(info, "selinux"):
		return " (the engine uses SELinux, which may deny a container the host's files)"
	}
	return ""
}

// awaitCall waits until the agent connects, as it does to its hub. It has then
// been run from the host's files, and has reached a socket in the run's folder.
func awaitCall(ctx context.Context, listener net.Listener) error {
	ctx, cancel := context.WithTimeoutCause(ctx, trialPatience, fmt.Errorf("its agent did not call within %v", trialPatience))
	defer cancel()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	conn, err := listener.Accept()
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return conn.Close()
}
