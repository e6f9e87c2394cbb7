//go:build linux

package container

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/node/entry"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
)

func TestMountsThatLeadToTheHostAreRefused(t *testing.T) {
	state, engine, data := t.TempDir(), t.TempDir(), t.TempDir()
	t.Setenv(statedir.RootVariable, filepath.Join(state, "not yet made"))
	t.Setenv("DOCKER_HOST", "unix://"+filepath.Join(engine, "docker.sock"))
	if err := os.Symlink(state, filepath.Join(data, "link")); err != nil {
		t.Fatal(err)
	}
	for mount, want := range map[Mount]string{
		{data, "/data", false}:                        "<nil>",
		{state, "/data", true}:                        "control sockets",
		{filepath.Join(data, "link"), "/data", false}: "control sockets",
		{engine, "/data", true}:                       "Docker's socket",
		{data, "/", false}:                            "would hide",
		{data, "/proc/sys", false}:                    "would hide",
		{data, "data", false}:                         "absolute",
	} {
		if err := (Spec{Mounts: []Mount{mount}}).check(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%+v: got %v, want %q", mount, err, want)
		}
	}
}

func TestUnifiedCgroupsUseTheNearestThatHandsOnBothControllers(t *testing.T) {
	root := t.TempDir()
	for folder, controllers := range map[string]string{"": "cpu memory pids", "slice": "cpu memory", "slice/user": "memory", "slice/user/shell": ""} {
		path := filepath.Join(root, folder)
		if err := errors.Join(os.MkdirAll(path, 0o755), os.WriteFile(filepath.Join(path, "cgroup.subtree_control"), []byte(controllers), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	spec := Spec{CPUs: 0.25, Memory: 1 << 26}
	settings, err := locateCgroups([]mountInfo{{root: "/", path: root, kind: "cgroup2"}}, "0::/slice/user/shell\n").settings(spec)
	expect(t, fmt.Sprint(settings, err),
		"map["+root+"/slice:[{cpu.max 25000 100000 false} {memory.max 67108864 false} {memory.swap.max 0 true}]] <nil>")

	delegated := locateCgroups([]mountInfo{{root: "/slice/user", path: root + "/slice/user", kind: "cgroup2"}}, "0::/slice/user/shell\n")
	if _, err := delegated.settings(spec); !strings.Contains(fmt.Sprint(err), "cpu controller") {
		t.Errorf("without the cpu controller: %v", err)
	}
	if _, err := delegated.settings(Spec{Memory: 1 << 26}); err != nil {
		t.Errorf("memory alone: %v", err)
	}
}

func TestNodeProgramMustHoldTheSameAgent(t *testing.T) {
	program := filepath.Join(t.TempDir(), smallProgram)
	if err := os.WriteFile(program, []byte(`#!/bin/sh
echo '{"source": "module abc", "policies": ["phoenix"]}'`), 0o755); err != nil {
		t.Fatal(err)
	}
	for want, ours := range map[string]entry.Identity{
		"<nil>":            {Source: "module abc", Policies: []string{"phoenix"}},
		"other source":     {Source: "module def", Policies: []string{"phoenix"}},
		"other scheduling": {Source: "module abc", Policies: []string{"mine", "phoenix"}},
	} {
		if err := holdsAgent(t.Context(), program, ours); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%+v: got %v, want %q", ours, err, want)
		}
	}
}
