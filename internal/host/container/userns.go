//go:build linux

package container

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

// insideVariable marks the process that EnterUserNamespace started. It holds
// the host's limits on namespaces, which apply to that process although it cannot read them.
const insideVariable = "TESTBED_IN_USER_NAMESPACE"

// NamespaceKinds are the namespaces that each node has, as the kernel's limits name them.
var NamespaceKinds = []string{"net", "mnt", "pid", "uts", "ipc"}

// OuterNamespaceLimits returns the host's limit on each kind of namespace, as
// text. It is empty unless this process came from EnterUserNamespace.
func OuterNamespaceLimits() map[string]string {
	limits := map[string]string{}
	for pair := range strings.FieldsSeq(os.Getenv(insideVariable)) {
		kind, limit, _ := strings.Cut(pair, ":")
		limits[kind] = limit
	}
	return limits
}

func namespaceLimits() string {
	var pairs []string
	for _, kind := range NamespaceKinds {
		limit, _ := os.ReadFile("/proc/sys/user/max_" + kind + "_namespaces")
		pairs = append(pairs, kind+":"+strings.TrimSpace(string(limit)))
	}
	return strings.Join(pairs, " ")
}

// Privileged reports whether this process may make namespaces and links, as
// root or inside a user namespace.
func Privileged() bool {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if os.Geteuid() != 0 || unix.Capget(&header, &sets[0]) != nil {
		return false
	}
	held := capabilities(sets[0].Effective)
	return held.has(unix.CAP_SYS_ADMIN) && held.has(unix.CAP_NET_ADMIN)
}

// Rootless reports whether this process lacks root's power over the host.
func Rootless() bool { return !Privileged() || os.Getenv(insideVariable) != "" }

// EnterUserNamespace does nothing for root. For another user it runs this
// process's command line again as the root of a new user namespace, and returns
// done with that child's exit code. The child keeps the host's network, the
// state folder and the open files, gets this process's signals, and dies with it.
func EnterUserNamespace() (exitCode int, done bool, err error) {
	if Privileged() || os.Getenv(insideVariable) != "" {
		return 0, false, nil
	}
	self, err := os.Executable()
	if err != nil {
		return 0, false, fmt.Errorf("find the running binary: %w", err)
	}
	child := &exec.Cmd{
		Path: self, Args: os.Args,
		Env:   append(os.Environ(), insideVariable+"="+namespaceLimits(), statedir.RootVariable+"="+statedir.Root()),
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
		SysProcAttr: &syscall.SysProcAttr{
			Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}},
			Pdeathsig:   syscall.SIGKILL,
		},
	}
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	defer signal.Stop(signals)
	// Pdeathsig follows the thread that started the child, not the process.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if err := child.Start(); err != nil {
		return 0, false, fmt.Errorf("this needs root or a user namespace, and the system refuses one (%w); %s", errors.Unwrap(err), UserNamespaceFix())
	}
	ended := make(chan error)
	go func() { ended <- child.Wait() }()
	for {
		select {
		case received := <-signals:
			_ = child.Process.Signal(received)
		case err := <-ended:
			if child.ProcessState == nil {
				return 0, false, err
			}
			return codeOf(child.ProcessState), true, nil
		}
	}
}

// UserNamespaceFix says what to type where user namespaces are refused or powerless.
func UserNamespaceFix() string {
	for _, setting := range []struct{ file, blocking, fix string }{
		{"kernel/unprivileged_userns_clone", "0\n", "kernel.unprivileged_userns_clone=1"},
		{"user/max_user_namespaces", "0\n", "user.max_user_namespaces=1024"},
		{"kernel/apparmor_restrict_unprivileged_userns", "1\n", "kernel.apparmor_restrict_unprivileged_userns=0"},
	} {
		if value, _ := os.ReadFile("/proc/sys/" + setting.file); string(value) == setting.blocking {
			return "run it with sudo, or allow user namespaces with `sudo sysctl -w " + setting.fix + "`"
		}
	}
	return "run it with sudo; a container needs --cap-add SYS_ADMIN --cap-add NET_ADMIN"
}

func codeOf(state *os.ProcessState) int {
	return exitCode(unix.WaitStatus(state.Sys().(syscall.WaitStatus)))
}
