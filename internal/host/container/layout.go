//go:build linux

package container

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

// This file describes the files of a node without an image of its own, which
// are the same on both runtimes.

const (
	searchPath = "PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
	// alternatives holds links through which distributions reach programs such as traceroute.
	alternatives     = "/etc/alternatives"
	alternativesPath = entry.Home + "/alternatives"
	sharedEtc        = "etc"
)

// programFolders hold a host's programs and libraries. On most hosts all but
// /usr are links into it.
var programFolders = []string{"/usr", "/bin", "/sbin", "/lib", "/lib32", "/lib64", "/nix/store"}

// copiedEtc is the part of the host's /etc that its programs expect. It holds no secret.
var copiedEtc = []string{"passwd", "group", "protocols", "services", "ld.so.cache"}

// writtenEtc makes names resolve from /etc/hosts alone, to all of their addresses.
var writtenEtc = map[string]string{
	"nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\nprotocols: files\nservices: files\n",
	"host.conf":     "multi on\n",
}

// A rootFile is a folder, or a symbolic link if it has a target.
type rootFile struct {
	path   string
	mode   uint32
	target string
}

// skeleton lists a node's root folder, parents first.
func skeleton() []rootFile {
	entries := []rootFile{{path: "/tmp", mode: 0o1777}, {path: "/root", mode: 0o700}}
	for _, path := range []string{entry.Home, "/dev", "/etc", "/proc", "/run", "/sys", "/var"} {
		entries = append(entries, rootFile{path: path, mode: 0o755})
	}
	entries = append(entries,
		rootFile{path: "/var/tmp", mode: 0o1777},
		rootFile{path: "/var/run", target: "../run"},
		rootFile{path: alternatives, target: alternativesPath},
	)
	for _, name := range append(slices.Sorted(maps.Keys(writtenEtc)), copiedEtc...) {
		entries = append(entries, etcLink(name))
	}
	for _, path := range programFolders {
		if target, err := os.Readlink(path); err == nil {
			entries = append(entries, rootFile{path: path, target: target})
		}
	}
	return entries
}

func etcLink(name string) rootFile {
	return rootFile{path: "/etc/" + name, target: filepath.Join(entry.SharedPath, sharedEtc, name)}
}

// toolFolders returns the mounts that show the host's programs in a node.
func toolFolders() []Mount {
	var mounts []Mount
	for _, path := range programFolders {
		if info, err := os.Lstat(path); err == nil && info.IsDir() {
			mounts = append(mounts, Mount{Source: path, Target: path, ReadOnly: true})
		}
	}
	// In a Swarm's worker this is a link to the host's folder.
	if info, err := os.Stat(alternatives); err == nil && info.IsDir() {
		mounts = append(mounts, Mount{Source: alternatives, Target: alternativesPath, ReadOnly: true})
	}
	return mounts
}

// writeEtc writes the files of /etc that all nodes share.
func writeEtc(shared string, hosts []Host) error {
	var table strings.Builder
	table.WriteString("127.0.0.1\tlocalhost\n::1\tlocalhost ip6-localhost\n")
	for _, host := range hosts {
		table.WriteString(host.Addr.String())
		for _, name := range host.Names {
			// The format has no quoting, and a catalogue name may hold anything.
			if name != "" && !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r == '#' }) {
				table.WriteString("\t" + name)
			}
		}
		table.WriteString("\n")
	}
	files := maps.Clone(writtenEtc)
	files["hosts"] = table.String()
	for _, name := range copiedEtc {
		text, err := os.ReadFile("/etc/" + name)
		if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
			continue
		}
		if err != nil {
			return fmt.Errorf("copy /etc/%s: %w", name, err)
		}
		files[name] = string(text)
	}
	// Programs that drop to another user must read these, whatever the umask.
	folder := filepath.Join(shared, sharedEtc)
	if err := errors.Join(os.MkdirAll(folder, 0o755), os.Chmod(folder, 0o755)); err != nil {
		return err
	}
	for name, text := range files {
		path := filepath.Join(folder, name)
		if err := cmp.Or(os.WriteFile(path, []byte(text), 0o644), os.Chmod(path, 0o644)); err != nil {
			return err
		}
	}
	return nil
}
