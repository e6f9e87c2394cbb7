//go:build unix

package execio

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

// describe lists all below a folder, with permissions and content.
func describe(t *testing.T, dir string) []string {
	t.Helper()
	var lines []string
	err := filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && path != dir {
			content, _ := os.ReadFile(path)
			target, _ := os.Readlink(path)
			lines = append(lines, fmt.Sprintf("%s %v %q %s", path[len(dir):], info.Mode(), content, target))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return lines
}

func TestFolderSurvivesPackAndUnpack(t *testing.T) {
	from, to := t.TempDir(), filepath.Join(t.TempDir(), "new")
	top := filepath.Join(from, "top")
	var archive bytes.Buffer
	err := errors.Join(
		os.MkdirAll(filepath.Join(top, "empty"), 0o750),
		os.WriteFile(filepath.Join(top, "run me é"), []byte("#!/bin/sh\n"), 0o755),
		os.WriteFile(filepath.Join(top, "nothing"), nil, 0o600),
		os.Symlink("run me é", filepath.Join(top, "link")),
		Pack(top+"/", &archive),
		Unpack(&archive, to),
	)
	if err != nil {
		t.Fatal(err)
	}
	if got, want := describe(t, to), describe(t, from); !slices.Equal(got, want) || len(want) != 5 {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestUnpackStaysInside(t *testing.T) {
	outside := t.TempDir()
	file := func(name string) tar.Header { return tar.Header{Typeflag: tar.TypeReg, Name: name} }
	link := func(kind byte, target string) tar.Header {
		return tar.Header{Typeflag: kind, Name: "link", Linkname: target}
	}
	if err := os.WriteFile(filepath.Join(outside, "kept"), []byte("kept"), 0o644); err != nil {
		t.Fatal(err)
	}
	before := describe(t, outside)
	for name, headers := range map[string][]tar.Header{
		"parent":        {file("../kept")},
		"absolute":      {file(filepath.Join(outside, "kept"))},
		"relative link": {link(tar.TypeSymlink, ".."), file("link/kept")},
		"absolute link": {link(tar.TypeSymlink, outside), file("link/kept")},
		"hard link":     {link(tar.TypeLink, "../kept")},
		"device":        {{Typeflag: tar.TypeChar, Name: "null"}},
	} {
		var archive bytes.Buffer
		writer := tar.NewWriter(&archive)
		for _, header := range headers {
			if err := writer.WriteHeader(&header); err != nil {
				t.Fatal(err)
			}
		}
		writer.Close()
		dir := filepath.Join(outside, "inside")
		if err := Unpack(&archive, dir); err == nil {
			t.Errorf("%s: no error", name)
		}
		os.RemoveAll(dir)
		if after := describe(t, outside); !slices.Equal(after, before) {
			t.Errorf("%s: the outside became %q", name, after)
		}
	}
}

func TestBrokenArchiveKeepsOldFile(t *testing.T) {
	from, to := filepath.Join(t.TempDir(), "file"), t.TempDir()
	var archive bytes.Buffer
	err := errors.Join(os.WriteFile(from, make([]byte, 4096), 0o644), os.WriteFile(filepath.Join(to, "file"), []byte("old"), 0o644), Pack(from, &archive))
	if err != nil {
		t.Fatal(err)
	}
	before := describe(t, to)
	archive.Truncate(2000)
	if err := Unpack(&archive, to); err == nil || !slices.Equal(describe(t, to), before) {
		t.Errorf("error %v, folder %q", err, describe(t, to))
	}
}
