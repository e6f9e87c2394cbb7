//go:build linux

package container

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

// newRoot is where, in the template, a node's root is put together.
const newRoot = "/stage"

// A template is a mount namespace with the few mounts that all nodes have and
// none of the host's. Copying the host's table for each node would be slow, and
// would keep whatever was mounted at the time from being released.
type template struct {
	namespace *os.File
	moved     []string // its mounts that become the node's
	entries   []rootFile
}

func newTemplate(dir *statedir.Dir, program *os.File) (*template, error) {
	t := &template{
		moved:   []string{entry.Home, "/dev"},
		entries: append(skeleton(), etcLink("hosts")),
	}
	mounts := append(toolFolders(), Mount{Source: dir.Shared(), Target: entry.SharedPath})
	for _, mount := range mounts {
		if !within(mount.Target, entry.Home) {
			t.moved = append(t.moved, mount.Target)
		}
	}
	root := dir.Path("template")
	if err := os.MkdirAll(root, 0o700); err != nil {
		return nil, err
	}
	err := onOwnThread(func() (err error) {
		unix.Umask(0o022)
		if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
			return fmt.Errorf("make a mount namespace: %w; %s", err, UserNamespaceFix())
		}
		if t.namespace, err = os.Open("/proc/thread-self/ns/mnt"); err != nil {
			return err
		}
		if err := mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
			return err
		}
		if err := fillTemplate(root, program, mounts); err != nil {
			return err
		}
		if err := unix.Chdir(root); err != nil {
			return err
		}
		// pivot_root fails under a container's seccomp filter, and on an initramfs.
		if unix.PivotRoot(".", ".") != nil {
			return switchRoot()
		}
		return unix.Unmount(".", unix.MNT_DETACH)
	})
	if err != nil {
		t.namespace.Close()
		return nil, fmt.Errorf("prepare the nodes' mounts: %w", err)
	}
	return t, nil
}

func fillTemplate(root string, program *os.File, mounts []Mount) error {
	for _, path := range []string{"", entry.Home, "/dev"} {
		if err := errors.Join(os.MkdirAll(root+path, 0o755), mountTmpfs(root+path)); err != nil {
			return err
		}
	}
	if err := copyProgram(program, root); err != nil {
		return fmt.Errorf("copy %s for the nodes: %w", program.Name(), err)
	}
	for _, m := range mounts {
		if err := bindReadOnly(m.Source, root+m.Target); err != nil {
			return err
		}
	}
	// A user namespace cannot create devices, so the host's are bound.
	for _, name := range []string{"null", "zero", "full", "random", "urandom", "tty"} {
		if err := bindReadOnly("/dev/"+name, root+"/dev/"+name); err != nil {
			return err
		}
	}
	err := create(root, []rootFile{
		{path: newRoot, mode: 0o755},
		{path: "/dev/pts", mode: 0o755},
		{path: "/dev/shm", mode: 0o755},
		{path: "/dev/ptmx", target: "pts/ptmx"},
		{path: "/dev/fd", target: "/proc/self/fd"},
		{path: "/dev/stdin", target: "fd/0"},
		{path: "/dev/stdout", target: "fd/1"},
		{path: "/dev/stderr", target: "fd/2"},
	})
	return errors.Join(err, remountReadOnly(root+entry.Home), remountReadOnly(root+"/dev"), remountReadOnly(root))
}

// copyProgram puts the program in huge pages, where the kernel has them. A node
// then maps it with a few page faults and no page tables, which saves a third of its start.
func copyProgram(program *os.File, root string) error {
	_ = mount("", root+entry.Home, "", unix.MS_REMOUNT|unix.MS_NOSUID|unix.MS_NODEV, "huge=always")
	info, err := program.Stat()
	if err != nil {
		return err
	}
	// A program cannot start while a process has it open for writing, as a child that another thread forks now would.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	file, err := os.OpenFile(root+entry.ProgramPath, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o755)
	if err != nil {
		return err
	}
	// Some kernels size a page by the write that asks for it.
	_ = unix.Fallocate(int(file.Fd()), 0, 0, info.Size())
	_, err = io.Copy(file, program)
	return errors.Join(err, file.Close())
}

// enter gives this thread a root of its own: writable, in memory, with the template's mounts.
// The rules of ownFileTable apply to it.
func (t *template) enter(mounts []detachedMount, files processFiles) error {
	if err := unix.Setns(int(t.namespace.Fd()), unix.CLONE_NEWNS); err != nil {
		return fmt.Errorf("enter the mount template: %w", err)
	}
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		return namespaceError(err)
	}
	if err := mountTmpfs(newRoot); err != nil {
		return err
	}
	unix.Umask(0)
	err := create(newRoot, t.entries)
	unix.Umask(0o022)
	if err != nil {
		return err
	}
	for _, path := range t.moved {
		if err := errors.Join(makeMountPoint(newRoot+path, true), mount(path, newRoot+path, "", unix.MS_MOVE, "")); err != nil {
			return err
		}
	}
	// Unlike pivot_root, this unmounts nothing, which would wait for other CPUs.
	if err := errors.Join(unix.Chdir(newRoot), switchRoot()); err != nil {
		return err
	}
	for _, m := range mounts {
		if err := m.attach(files); err != nil {
			return fmt.Errorf("mount %s on %s: %w", m.Source, m.Target, err)
		}
	}
	return nil
}

// switchRoot makes the mount at the working folder the root.
func switchRoot() error {
	if err := mount(".", "/", "", unix.MS_MOVE, ""); err != nil {
		return err
	}
	return os.NewSyscallError("chroot", unix.Chroot("."))
}

// detachedMount is a copy of a user's mount, taken before the thread leaves the host's mount namespace.
type detachedMount struct {
	Mount
	tree *os.File
}

func detach(m Mount) (detachedMount, error) {
	// As with Docker's read-only mounts, what is mounted below the source is left out.
	flags := uint(unix.OPEN_TREE_CLONE | unix.OPEN_TREE_CLOEXEC)
	if !m.ReadOnly {
		flags |= unix.AT_RECURSIVE
	}
	tree, err := unix.OpenTree(unix.AT_FDCWD, m.Source, flags)
	if err != nil {
		return detachedMount{}, fmt.Errorf("mount %s: %w", m.Source, err)
	}
	return detachedMount{m, os.NewFile(uintptr(tree), m.Source)}, nil
}

func (m detachedMount) attach(files processFiles) error {
	tree, err := files.reopen(m.tree, unix.O_PATH)
	if err != nil {
		return err
	}
	defer unix.Close(tree)
	var info unix.Stat_t
	if err := unix.Fstat(tree, &info); err != nil {
		return err
	}
	if err := makeMountPoint(m.Target, info.Mode&unix.S_IFMT == unix.S_IFDIR); err != nil {
		if errors.Is(err, unix.EROFS) {
			return errors.New("the target would have to be created in a read-only folder; choose one such as /opt or /data")
		}
		return err
	}
	if err := unix.MoveMount(tree, "", unix.AT_FDCWD, m.Target, unix.MOVE_MOUNT_F_EMPTY_PATH|unix.MOVE_MOUNT_T_SYMLINKS); err != nil {
		return err
	}
	if err := mount("", m.Target, "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil || !m.ReadOnly {
		return err
	}
	return remountReadOnly(m.Target)
}

func create(root string, entries []rootFile) error {
	for _, e := range entries {
		var err error
		if e.target != "" {
			err = unix.Symlink(e.target, root+e.path)
		} else {
			err = unix.Mkdir(root+e.path, e.mode)
		}
		if err != nil {
			return fmt.Errorf("create %s: %w", e.path, err)
		}
	}
	return nil
}

// makeMountPoint makes a folder or an empty file, and the folders above it, unless
// they exist. It does without os.MkdirAll; see ownFileTable.
func makeMountPoint(path string, folder bool) error {
	if unix.Access(path, unix.F_OK) == nil {
		return nil
	}
	if parent := filepath.Dir(path); parent != path {
		if err := makeMountPoint(parent, true); err != nil {
			return err
		}
	}
	if !folder {
		return os.NewSyscallError("create "+path, unix.Mknod(path, unix.S_IFREG|0o644, 0))
	}
	// Another node may just have made it, in a folder of the host that both have.
	if err := unix.Mkdir(path, 0o755); !errors.Is(err, unix.EEXIST) {
		return os.NewSyscallError("create "+path, err)
	}
	return nil
}

func bindReadOnly(source, target string) error {
	info, err := os.Stat(source)
	if err != nil {
		return err
	}
	if err := makeMountPoint(target, info.IsDir()); err != nil {
		return err
	}
	if err := mount(source, target, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
		return err
	}
	// Linux before 5.12 lacks this call for a whole tree, and gets a remount of each mount.
	if unix.MountSetattr(unix.AT_FDCWD, target, unix.AT_RECURSIVE, &unix.MountAttr{Attr_set: unix.MOUNT_ATTR_RDONLY}) == nil {
		return nil
	}
	table, err := readMounts("/proc/thread-self/mountinfo")
	top := resolved(target)
	for _, m := range table {
		if within(m.path, top) {
			err = errors.Join(err, remountReadOnly(m.path))
		}
	}
	return err
}

// remountReadOnly keeps the mount's other restrictions, which a user namespace may not drop.
func remountReadOnly(path string) error {
	var now unix.Statfs_t
	if err := unix.Statfs(path, &now); err != nil {
		return &os.PathError{Op: "statfs", Path: path, Err: err}
	}
	kept := uintptr(now.Flags) & (unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC)
	return mount("", path, "", unix.MS_REMOUNT|unix.MS_BIND|unix.MS_RDONLY|kept, "")
}

func mountTmpfs(path string) error {
	return mount("tmpfs", path, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=755")
}

func mount(source, target, kind string, flags uintptr, data string) error {
	if err := unix.Mount(source, target, kind, flags, data); err != nil {
		return &os.PathError{Op: "mount", Path: target, Err: err}
	}
	return nil
}

// A mountInfo is a line of a mountinfo file.
type mountInfo struct {
	root, path, kind string
	options          []string
}

func readMounts(file string) ([]mountInfo, error) {
	text, err := os.ReadFile(file)
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	var table []mountInfo
	for line := range strings.Lines(string(text)) {
		before, after, _ := strings.Cut(line, " - ")
		if place, system := strings.Fields(before), strings.Fields(after); len(place) > 4 && len(system) > 1 {
			table = append(table, mountInfo{
				root: unescape.Replace(place[3]), path: unescape.Replace(place[4]),
				kind: system[0], options: strings.Split(system[len(system)-1], ","),
			})
		}
	}
	return table, err
}
