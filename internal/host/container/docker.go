//go:build linux

package container

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	mounttypes "github.com/docker/docker/api/types/mount"
	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/dockerapi"
	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

const (
	nodeLabel     = "testbed.node"
	librariesPath = entry.Home + "/lib"
	// requestTimeout bounds a request that the engine would finish even if it were cancelled.
	requestTimeout = 5 * time.Minute
)

var notInContainerName = regexp.MustCompile(`[^a-zA-Z0-9_.-]`)

type docker struct {
	options   Options
	engine    *dockerapi.Client
	program   string
	libraries []string
	tools     []Mount
	image     string
	guest     *guest // nil on the host itself

	watching     context.Context
	stopWatching context.CancelFunc
	watcher      sync.WaitGroup
	nodes        sync.Map // *dockerNode by container ID
}

// openDocker makes the built-in image only if some node may run it.
func openDocker(ctx context.Context, options Options, program Program, builtIn bool) (*docker, error) {
	engine, err := Connect(ctx)
	if err != nil {
		return nil, err
	}
	r := &docker{options: options, engine: engine, program: program.Path, tools: toolFolders()}
	if err := r.prepare(ctx, builtIn); err != nil {
		engine.Close()
		return nil, err
	}
	r.watch()
	return r, nil
}

func (r *docker) prepare(ctx context.Context, builtIn bool) (err error) {
	if r.guest, err = findGuest(ctx, r.engine); err != nil {
		return err
	}
	if r.libraries, err = libraries(ctx, r.program); err != nil {
		return err
	}
	if r.guest != nil {
		original := r.program
		r.image, r.program = r.guest.Image, r.options.Dir.Path("program")
		err = exportProgram(original, r.program)
	} else if builtIn {
		r.image, err = ensureImage(ctx, r.engine, r.program, "", r.libraries)
	}
	if err != nil {
		return err
	}
	return r.options.Dir.NoteEngine(r.engine.Host())
}

// Parallelism is above the number of cores, as the engine often waits for its disk.
func (r *docker) Parallelism() int { return min(3*runtime.NumCPU(), 24) }

func (r *docker) Start(ctx context.Context, spec Spec) (_ Node, err error) {
	defer func() { err = r.explain(err) }()
	if err := errors.Join(ctx.Err(), spec.check()); err != nil {
		return nil, err
	}
	// The engine finishes a request that its client abandons, so wait for the answer.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), requestTimeout)
	defer cancel()
	config := r.configure(spec)
	if r.guest != nil {
		if err := r.guest.adapt(&config); err != nil {
			return nil, err
		}
	}
	id, err := r.create(ctx, spec, config)
	if err != nil {
		return nil, err
	}
	n := &dockerNode{process: process{name: spec.Name, shared: r.options.Dir.Shared()}, runtime: r, id: id}
	n.program, n.exec = config.Entrypoint, n.Exec
	if r.guest != nil {
		n.proc = r.guest.proc
		if err := n.keepOutput(); err != nil {
			return nil, err
		}
	}
	r.nodes.Store(id, n)
	if err := r.engine.StartContainer(ctx, id); err != nil {
		return nil, err
	}
	state, err := r.engine.ContainerState(ctx, id)
	if dockerapi.IsNotFound(err) { // it has ended, and was removed for that
		return nil, endedAtOnce(n.lastOutput(ctx))
	}
	if err != nil {
		return nil, err
	}
	if !state.Running {
		return nil, agentExitError(state.ExitCode, n.lastOutput(ctx))
	}
	if n.pid = state.Pid; !n.inRun(n.pid) {
		if output := n.lastOutput(ctx); len(output) > 0 {
			return nil, endedAtOnce(output)
		}
		return nil, errors.New("its process is not among this host's, as when the engine runs in a virtual machine")
	}
	return n, nil
}

func endedAtOnce(output []byte) error {
	return fmt.Errorf("its agent ended at once: %s", bytes.TrimSpace(output))
}

func (r *docker) create(ctx context.Context, spec Spec, config dockerapi.Container) (string, error) {
	dir := r.options.Dir
	name := "testbed-" + dir.ID + "-" + notInContainerName.ReplaceAllStringFunc(spec.Name, func(odd string) string {
		return fmt.Sprintf("_%x", odd)
	})
	if err := dir.NoteCreating(name, config.Image); err != nil {
		return "", err
	}
	created, err := r.engine.CreateContainer(ctx, name, config)
	if err != nil && !refused(err) {
		return "", err
	}
	if err := dir.NoteAnswered(name); err != nil {
		return "", err
	}
	switch {
	case dockerapi.IsNotFound(err):
		return "", missingImage(config.Image)
	case err != nil:
		return "", err
	case spec.Memory != 0 && slices.ContainsFunc(created.Warnings, func(w string) bool { return strings.Contains(w, "Limitation discarded") }):
		return "", fmt.Errorf("the engine cannot limit memory (%s); drop the limit", strings.Join(created.Warnings, " "))
	}
	return created.ID, nil
}

// refused reports whether err is the engine's answer. After any other error the request may still be carried out.
func refused(err error) bool {
	status := dockerapi.Status(err)
	return status == http.StatusNotFound || status == http.StatusBadRequest || status == http.StatusForbidden || status == http.StatusInternalServerError
}

func checkImage(ctx context.Context, image string) error {
	engine, err := Connect(ctx)
	if err != nil {
		return err
	}
	defer engine.Close()
	if _, err = engine.ImageID(ctx, image); dockerapi.IsNotFound(err) {
		return missingImage(image)
	}
	return err
}

// missingImage is the error for an image that the engine does not have. Nothing is ever pulled.
func missingImage(image string) error {
	return fmt.Errorf("the engine has no image %q; get it first with `docker pull`, `docker build` or `docker load`", image)
}

func (r *docker) configure(spec Spec) dockerapi.Container {
	dir := r.options.Dir
	config := dockerapi.Container{
		Image:           r.image,
		Hostname:        spec.hostname(),
		User:            "0:0", // the owner of the agent's socket, whatever the image says
		Env:             spec.environment(),
		Entrypoint:      []string{entry.ProgramPath},
		Cmd:             spec.agentArgs(dir),
		Labels:          dir.Labels(),
		Healthcheck:     dockerapi.Healthcheck{Test: []string{"NONE"}},
		NetworkDisabled: true,
	}
	config.Labels[nodeLabel] = spec.Name
	mounts := []Mount{
		// The built-in image has this file too. Mounted, all nodes share one copy in memory on any storage driver.
		{r.program, entry.ProgramPath, true},
		{dir.Shared(), entry.SharedPath, true},
	}
	if !slices.ContainsFunc(spec.mounts(), func(m Mount) bool { return m.Target == "/etc/hosts" }) {
		mounts = append(mounts, Mount{filepath.Join(dir.Shared(), sharedEtc, "hosts"), "/etc/hosts", true})
	}
	if spec.Image == "" {
		mounts = append(mounts, r.tools...)
	} else {
		config.Image = spec.Image
		// The image may have another C library or none, so the agent brings its own.
		for i, library := range r.libraries {
			target := filepath.Join(librariesPath, filepath.Base(library))
			mounts = append(mounts, Mount{library, target, true})
			if i == 0 {
				config.Entrypoint = []string{target, "--library-path", librariesPath, entry.ProgramPath}
			}
		}
	}

	config.HostConfig = dockerapi.HostConfig{
		NetworkMode: "none",
		CapDrop:     []string{"ALL"},
		CapAdd:      r.capabilityNames(spec),
		SecurityOpt: []string{"no-new-privileges"},
		Init:        false, // the agent has to be PID 1, whatever the engine's default
		NanoCPUs:    int64(math.Round(spec.CPUs * 1e9)),
		Memory:      int64(spec.Memory),
		MemorySwap:  int64(spec.Memory),
	}
	for _, m := range append(mounts, spec.mounts()...) {
		bind := mounttypes.Mount{Type: mounttypes.TypeBind, Source: m.Source, Target: m.Target, ReadOnly: m.ReadOnly}
		// Leave out what is mounted below a read-only source: older engines would leave it writable.
		bind.BindOptions = &mounttypes.BindOptions{NonRecursive: m.ReadOnly}
		config.HostConfig.Mounts = append(config.HostConfig.Mounts, bind)
	}
	return config
}

func (r *docker) capabilityNames(spec Spec) []string {
	set := spec.capabilities()
	// Even root needs a capability to run a binary that its owner keeps to themselves.
	if info, err := os.Stat(r.program); err == nil && info.Sys().(*syscall.Stat_t).Uid != 0 && info.Mode()&0o005 != 0o005 {
		set |= 1 << unix.CAP_DAC_OVERRIDE
	}
	var names []string
	for number, name := range capabilityNames {
		if set.has(number) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// explain adds the way out to an error that means that the engine is gone. It keeps nil.
func (r *docker) explain(err error) error {
	if errors.Is(err, dockerapi.ErrUnreachable) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return r.lost(err)
	}
	return err
}

func (r *docker) lost(cause error) error {
	return fmt.Errorf("the Docker engine at %s went away (%w); start it again, then run `testbed down`", r.engine.Host(), cause)
}

func (r *docker) Close(progress func(done, total int)) error {
	r.disconnect()
	return r.options.Dir.RemoveNodes(context.Background(), progress)
}

// disconnect leaves the containers running, and no longer reports their ends.
func (r *docker) disconnect() {
	r.stopWatching()
	r.watcher.Wait()
	r.engine.Close()
}
