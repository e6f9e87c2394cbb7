//go:build linux

package container

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

const logFolder = "logs"

type native struct {
	options  Options
	template *template
	program  *os.File // stays valid if the binary is replaced during the run
	null     *os.File
	cgroups  func() (cgroups, error)

	closing  atomic.Bool
	workers  sync.WaitGroup
	mu       sync.Mutex
	spawners map[capabilities]chan spawnRequest
}

func openNative(options Options, program Program) (Runtime, error) {
	if !Privileged() {
		return nil, fmt.Errorf("the native runtime may not make namespaces; %s", UserNamespaceFix())
	}
	r := &native{options: options, cgroups: sync.OnceValues(findCgroups), spawners: map[capabilities]chan spawnRequest{}}
	err := errors.Join(keepFilesPrivate(), os.MkdirAll(options.Dir.Path(logFolder), 0o700))
	if err == nil {
		r.null, err = os.Open(os.DevNull)
	}
	if err == nil {
		r.program, err = os.Open(program.Path)
	}
	if err == nil {
		r.template, err = newTemplate(options.Dir, r.program)
	}
	if err != nil {
		r.null.Close()
		r.program.Close()
		return nil, err
	}
	return r, nil
}

// keepFilesPrivate stops the files that this process inherited from passing on to nodes.
func keepFilesPrivate() error {
	entries, err := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		if fd, _ := strconv.Atoi(entry.Name()); fd > 2 {
			unix.CloseOnExec(fd)
		}
	}
	return err
}

// Parallelism is bounded because the kernel makes namespaces under global locks.
func (r *native) Parallelism() int { return min(runtime.NumCPU(), 8) }

func (r *native) Start(ctx context.Context, spec Spec) (Node, error) {
	if spec.Image != "" {
		return nil, errImageNeedsDocker
	}
	if err := errors.Join(ctx.Err(), spec.check()); err != nil {
		return nil, err
	}
	n := &nativeNode{process: process{name: spec.Name, shared: r.options.Dir.Shared()}, runtime: r, spec: spec}
	n.program, n.exec = []string{entry.ProgramPath}, n.Exec
	n.prepareForCommands = sync.OnceValue(n.mountKernelFiles)

	log, err := os.OpenFile(n.logPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, withLimitHint(err)
	}
	defer log.Close()
	request := spawnRequest{node: n, log: log, result: make(chan error)}
	for _, m := range spec.mounts() {
		tree, err := detach(m)
		if err != nil {
			return nil, err
		}
		defer tree.tree.Close()
		request.mounts = append(request.mounts, tree)
	}
	if spec.hasLimits() {
		host, err := r.cgroups()
		if err == nil {
			n.cgroups, err = host.create(r.options.Dir, spec)
		}
		if err != nil {
			return nil, fmt.Errorf("limit its CPU and memory: %w", err)
		}
	}

	r.spawnQueue(spec.capabilities()) <- request
	if err := <-request.result; err != nil {
		return nil, err
	}
	if err := joinCgroups(n.cgroups, n.pid); err != nil {
		return nil, err
	}
	if spec.AgentRunsCommands {
		if err := n.prepareForCommands(); err != nil {
			return nil, err
		}
	}
	return n, nil
}

// spawnQueue returns the queue of the threads that start agents with these capabilities.
func (r *native) spawnQueue(keep capabilities) chan<- spawnRequest {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.spawners[keep] == nil {
		requests := make(chan spawnRequest)
		r.spawners[keep] = requests
		for range r.Parallelism() {
			r.workers.Go(func() { r.runSpawner(keep, requests) })
		}
	}
	return r.spawners[keep]
}

func (r *native) Close(progress func(done, total int)) error {
	if r.closing.Swap(true) {
		return nil
	}
	r.mu.Lock()
	for _, requests := range r.spawners {
		close(requests)
	}
	r.mu.Unlock()
	r.workers.Wait()
	return errors.Join(r.template.namespace.Close(), r.program.Close(), r.null.Close(),
		r.options.Dir.RemoveNodes(context.Background(), progress))
}

type nativeNode struct {
	process
	runtime *native
	spec    Spec
	cgroups []string
	// prepareForCommands is mountKernelFiles, done at most once.
	prepareForCommands func() error
	// commandsCPU is the time, in nanoseconds, of the commands that have ended.
	commandsCPU atomic.Int64
}

func (n *nativeNode) environment() []string {
	return append(n.spec.environment(), searchPath, "HOME=/root", "HOSTNAME="+n.spec.hostname())
}

func (n *nativeNode) logPath() string {
	return n.runtime.options.Dir.Path(filepath.Join(logFolder, url.PathEscape(n.name)+".log"))
}

func (n *nativeNode) lastOutput() []byte {
	log, err := os.Open(n.logPath())
	if err != nil {
		return nil
	}
	defer log.Close()
	_, _ = log.Seek(-logBytes, io.SeekEnd) // fails for a shorter log, which is then read whole
	output, _ := io.ReadAll(io.LimitReader(log, logBytes))
	return output
}
