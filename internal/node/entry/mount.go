//go:build linux

package entry

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// mountKernelFiles mounts the kernel's file systems in a native node, for commands;
// the agent needs none. Only a member of a PID namespace can make its /proc. This
// short-lived process does it, so that none that stays in the node may ever mount.
//
// It starts in the node's PID and network namespaces but among the host's mounts,
// since a user namespace may make a new /proc only while it can see an existing one.
func mountKernelFiles() error {
	const readOnly = unix.MOUNT_ATTR_RDONLY | unix.MOUNT_ATTR_NOSUID | unix.MOUNT_ATTR_NODEV | unix.MOUNT_ATTR_NOEXEC
	proc, err := detachedMount("proc", readOnly)
	if err != nil {
		return err
	}
	sys, err := detachedMount("sysfs", readOnly)
	if err != nil {
		return err
	}
	runtime.LockOSThread()
	if err := unix.Unshare(unix.CLONE_FS); err != nil {
		return fmt.Errorf("unshare the root folder: %w", err)
	}
	if err := unix.Setns(3, unix.CLONE_NEWNS); err != nil {
		return fmt.Errorf("enter the node's mounts: %w", err)
	}
	for path, mount := range map[string]int{"/proc": proc, "/sys": sys} {
		if err := unix.MoveMount(mount, "", unix.AT_FDCWD, path, unix.MOVE_MOUNT_F_EMPTY_PATH); err != nil {
			return fmt.Errorf("mount %s: %w", path, err)
		}
	}
	if err := unix.Mount("devpts", "/dev/pts", "devpts", unix.MS_NOSUID|unix.MS_NOEXEC, "newinstance,ptmxmode=0666,mode=0620"); err != nil {
		return fmt.Errorf("mount /dev/pts: %w", err)
	}
	if err := unix.Mount("shm", "/dev/shm", "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=1777"); err != nil {
		return fmt.Errorf("mount /dev/shm: %w", err)
	}
	return nil
}

func detachedMount(kind string, attributes int) (int, error) {
	config, err := unix.Fsopen(kind, unix.FSOPEN_CLOEXEC)
	if err == nil {
		defer unix.Close(config)
		err = unix.FsconfigCreate(config)
	}
	mount := -1
	if err == nil {
		mount, err = unix.Fsmount(config, unix.FSMOUNT_CLOEXEC, attributes)
	}
	if err != nil {
		return -1, fmt.Errorf("make a %s file system: %w", kind, err)
	}
	return mount, nil
}
