//go:build linux

package container

import (
	"bytes"
	"context"
	"debug/elf"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

const smallProgram = "testbed-node"

// Program is the executable that runs in the nodes.
type Program struct {
	Path string
	// WhyNotSmall is empty for testbed-node. Otherwise Path is the running
	// binary, which does the same job with more time and memory.
	WhyNotSmall string
}

// FindProgram takes the testbed-node beside the running binary if it holds
// the same agent, and else the running binary itself.
func FindProgram(ctx context.Context) (Program, error) {
	self, err := os.Executable()
	if err != nil {
		return Program{}, fmt.Errorf("find the running binary: %w", err)
	}
	small := filepath.Join(filepath.Dir(self), smallProgram)
	owner, err := ownerOf(small)
	if err != nil {
		return Program{self, fmt.Sprintf("there is no %s", small)}, nil
	}
	// In a folder such as /tmp anyone could have put it there.
	if ours, err := ownerOf(self); err != nil || ours != owner {
		return Program{self, fmt.Sprintf("%s has another owner", small)}, nil
	}
	if err := holdsAgent(ctx, small, entry.Identify()); err != nil {
		return Program{self, err.Error()}, nil
	}
	return Program{Path: small}, nil
}

func ownerOf(path string) (uint32, error) {
	info, err := os.Lstat(path)
	if err != nil {
		return 0, err
	}
	return info.Sys().(*syscall.Stat_t).Uid, nil
}

// holdsAgent asks a program for its identity, and says how that differs from want.
func holdsAgent(ctx context.Context, path string, want entry.Identity) error {
	var got entry.Identity
	answer, err := exec.CommandContext(ctx, path, entry.Word, entry.JobIdentify).Output()
	if err == nil {
		err = json.Unmarshal(answer, &got)
	}
	switch {
	case err != nil:
		return fmt.Errorf("%s is not a node program: %w", path, err)
	case got.Source != want.Source:
		return fmt.Errorf("%s was built from other source", path)
	case !slices.Equal(got.Policies, want.Policies):
		return fmt.Errorf("%s has other scheduling policies", path)
	}
	return nil
}

// libraries returns the loader and then the shared libraries of a program,
// or nothing for a static one.
func libraries(ctx context.Context, program string) ([]string, error) {
	file, err := elf.Open(program)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	at := slices.IndexFunc(file.Progs, func(segment *elf.Prog) bool { return segment.Type == elf.PT_INTERP })
	if at < 0 {
		return nil, nil
	}
	name, err := io.ReadAll(file.Progs[at].Open())
	if err != nil {
		return nil, err
	}
	loader := string(bytes.TrimRight(name, "\x00"))
	list := exec.CommandContext(ctx, loader, "--list", program)
	list.Env = []string{} // as in a node, no preloads and no search path
	listing, err := list.Output()
	if err != nil {
		return nil, fmt.Errorf("list the libraries of %s: %w; build it with CGO_ENABLED=0", program, err)
	}
	paths := []string{loader}
	for line := range strings.Lines(string(listing)) {
		// "libc.so.6 => /lib/x86_64-linux-gnu/libc.so.6 (0x7f…)"
		if words := strings.Fields(line); len(words) > 2 && words[1] == "=>" && !slices.Contains(paths, words[2]) {
			paths = append(paths, words[2])
		}
	}
	return paths, nil
}
