//go:build linux

// Package entry is what the binary does when it is started inside a node:
// be its first process, start a user's command, or copy files. Every node
// loads this package, so it imports little.
package entry

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
)

// Word is the first argument of every process that testbed starts in a node.
const Word = "node-init"

// The jobs that follow Word, and their arguments.
const (
	JobAgent    = "agent"    // NODE, then the run's mark and perhaps FlagCommands
	JobWait     = "wait"     // COMMAND...; runs it once the host has closed the pipe that is file 3
	JobFetch    = "fetch"    // SOCKET COMMAND...; runs it on the standard streams that come over that socket
	JobKill     = "kill"     // PID; kills the process group that it leads
	JobPack     = "pack"     // PATH; writes it to the standard output as a tar archive
	JobUnpack   = "unpack"   // FOLDER; extracts the standard input into it
	JobMount    = "mount"    // mounts /proc, /sys and terminals in the mount namespace that is file 3
	JobIdentify = "identify" // prints the program's Identity
)

// Places inside every node.
const (
	Home        = "/.testbed"
	ProgramPath = Home + "/node"
	SharedPath  = Home + "/shared"
)

// FlagCommands says that the agent may start programs.
const FlagCommands = "--commands"

// OneCore keeps the Go runtime of a node's processes small. The leading zero
// tells it from a user's own setting, so that Run can hide it from their programs.
const OneCore = "GOMAXPROCS=01"

// Agent is the program of a node. It is given the shared folder and the node's name.
type Agent func(shared, node string) (exitCode int)

// Run does the job that the command line names, if that begins with Word, and reports whether it does.
func Run(agent Agent) (exitCode int, ok bool) {
	if len(os.Args) < 3 || os.Args[1] != Word {
		return 0, false
	}
	if key, value, _ := strings.Cut(OneCore, "="); os.Getenv(key) == value {
		os.Unsetenv(key)
	}
	var err error
	switch job, args := os.Args[2], os.Args[3:]; {
	case job == JobAgent && len(args) > 0:
		return runAgent(agent, args[0], slices.Contains(args[1:], FlagCommands)), true
	case job == JobWait && len(args) > 0:
		awaitCgroups()
		return execute(args), true
	case job == JobFetch && len(args) > 1:
		if err = fetchStreams(args[0]); err == nil {
			return execute(args[1:]), true
		}
	case job == JobKill && len(args) == 1:
		err = killGroup(args[0])
	case job == JobPack && len(args) == 1:
		out := bufio.NewWriter(os.Stdout)
		if err = execio.Pack(args[0], out); err == nil {
			err = out.Flush()
		}
	case job == JobUnpack && len(args) == 1:
		err = execio.Unpack(os.Stdin, args[0])
	case job == JobMount:
		err = mountKernelFiles()
	case job == JobIdentify:
		err = json.NewEncoder(os.Stdout).Encode(Identify())
	default:
		err = fmt.Errorf("%s is for testbed's own use; see `testbed --help`", Word)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1, true
	}
	return 0, true
}

// Orphaned processes become children of PID 1's main thread, so runAgent must stay
// on that thread to reap them. Only an init function is sure to run there.
func init() {
	if len(os.Args) > 2 && os.Args[1] == Word && slices.Contains(os.Args, FlagCommands) {
		runtime.LockOSThread()
	}
}

// runAgent runs the agent as PID 1, which has to reap the node's orphans.
func runAgent(agent Agent, node string, startsPrograms bool) int {
	if !startsPrograms {
		// The kernel then reaps them, which saves three threads in each node.
		signal.Ignore(syscall.SIGCHLD)
		return agent(SharedPath, node)
	}
	exits := make(chan os.Signal, 1)
	signal.Notify(exits, syscall.SIGCHLD)
	done := make(chan int)
	go func() { done <- agent(SharedPath, node) }()
	for {
		select {
		case code := <-done:
			return code
		case <-exits:
			// WNOTHREAD leaves the agent's own children, which other threads started, to the agent.
			for pid := 1; pid > 0; {
				pid, _ = unix.Wait4(-1, nil, unix.WNOHANG|unix.WNOTHREAD, nil)
			}
		}
	}
}
