package testenv

import (
	"archive/tar"
	"bytes"
	"errors"
	"os"
	"testing"
)

// BusyboxArchive returns the files of a small image, for `docker import`. It has
// the host's static BusyBox as a few commands, and a text in /mark.
func BusyboxArchive(t testing.TB, mark string) []byte {
	t.Helper()
	program, err := os.ReadFile(Program(t, "busybox"))
	var archive bytes.Buffer
	files := tar.NewWriter(&archive)
	for name, content := range map[string][]byte{"bin/busybox": program, "mark": []byte(mark)} {
		err = errors.Join(err, files.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(content))}))
		_, failure := files.Write(content)
		err = errors.Join(err, failure)
	}
	for _, name := range []string{"cat", "dd", "ping", "pidof", "sh", "sleep"} {
		err = errors.Join(err, files.WriteHeader(&tar.Header{Typeflag: tar.TypeSymlink, Name: "bin/" + name, Linkname: "busybox"}))
	}
	if err := errors.Join(err, files.Close()); err != nil {
		t.Fatal(err)
	}
	return archive.Bytes()
}
