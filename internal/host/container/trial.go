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

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
	"github.com/phoenix-testbed/testbed/internal/node/wire"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

// trialTimeout is how long the agent of a started container may take to connect.
const trialTimeout = time.Minute

// unusableEngine is the reason for which an engine that answers cannot run nodes.
type unusableEngine struct{ cause string }

func (u unusableEngine) Error() string { return "the Docker engine answers, but " + u.cause }

// Try is Choose, but uses Docker only once a trial node has worked there. The
// trial uses dir, which must have no nodes yet, or a run of its own if that is nil.
func Try(ctx context.Context, dir *statedir.Dir, name string, needsImages bool) (Choice, error) {
	choice, err := Choose(ctx, name, needsImages)
	if err != nil || choice.Runtime == Native {
		return choice, err
	}
	err = tryEngine(ctx, dir)
	reason, isUnusable := errors.AsType[unusableEngine](err)
	switch {
	case err == nil:
		return choice, nil
	case ctx.Err() != nil:
		return Choice{}, context.Cause(ctx)
	case !isUnusable:
		return Choice{}, err
	case needsImages:
		return Choice{}, fmt.Errorf("the scenario gives nodes an image, and %w; use another engine, or drop `image` and pass --runtime native", reason)
	case name == Docker:
		return Choice{}, fmt.Errorf("%w; use another engine, or pass --runtime native", reason)
	}
	return Choice{Native, reason.Error()}, nil
}

// tryEngine returns an unusableEngine if the fault is the engine's.
func tryEngine(ctx context.Context, dir *statedir.Dir) (err error) {
	info, err := describeEngine(ctx)
	if err != nil {
		return unusablef("does not describe itself: %v", err)
	}
	if cause := knownObstacle(info); cause != "" {
		return unusableEngine{cause}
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
	defer os.Remove(dir.Path(socket)) // the hub listens on the same path later
	defer listener.Close()

	trial, end := context.WithCancelCause(ctx)
	defer end(nil)
	engine, err := Open(ctx, Docker, Options{Dir: dir, Exited: func(_ string, cause error) { end(cause) }, Failed: end})
	if err != nil {
		return unusablef("cannot be made ready%s: %v", likelyCause(info), err)
	}
	if _, err = engine.Start(ctx, Spec{Name: "trial"}); err == nil {
		err = awaitAgent(trial, listener)
	}
	if left := engine.Close(nil); left != nil {
		return errors.Join(err, fmt.Errorf("remove the trial container: %w", left))
	}
	// A run that goes on without the engine must not need it to clean up.
	if err := dir.NoteEngineClear(); err != nil {
		return err
	}
	if err != nil {
		return unusablef("a trial container failed%s: %v", likelyCause(info), err)
	}
	return nil
}

// unusablef makes one line without semicolons, since the doctor takes what follows one for the fix.
func unusablef(format string, args ...any) unusableEngine {
	return unusableEngine{strings.Join(strings.Fields(strings.ReplaceAll(fmt.Sprintf(format, args...), ";", ",")), " ")}
}

func describeEngine(ctx context.Context) (dockerapi.Info, error) {
	engine, err := Connect(ctx)
	if err != nil {
		return dockerapi.Info{}, err
	}
	defer engine.Close()
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	return engine.Info(ctx)
}

func hasOption(info dockerapi.Info, name string) bool {
	return slices.ContainsFunc(info.SecurityOptions, func(option string) bool { return slices.Contains(strings.Split(option, ","), "name="+name) })
}

// knownObstacle returns what rules an engine out without a trial, or "".
func knownObstacle(info dockerapi.Info) string {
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

// likelyCause names a confinement that would explain a failed trial. It is no
// known obstacle, since some such engines work.
func likelyCause(info dockerapi.Info) string {
	switch {
	case strings.Contains(info.DockerRootDir, "/snap/"):
		return " (the engine is a snap, which cannot mount most of the host's files)"
	case hasOption(info, "selinux"):
		return " (the engine uses SELinux, which may deny a container the host's files)"
	}
	return ""
}

// awaitAgent waits until the agent connects, as it does to its hub. It has then
// been run from the host's files, and has reached a socket in the run's folder.
func awaitAgent(ctx context.Context, listener net.Listener) error {
	ctx, cancel := context.WithTimeoutCause(ctx, trialTimeout, fmt.Errorf("its agent did not call within %v", trialTimeout))
	defer cancel()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	conn, err := listener.Accept()
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return conn.Close()
}
