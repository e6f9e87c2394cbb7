//go:build linux

package container

import (
	"archive/tar"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/phoenix-testbed/testbed/images"
	"github.com/phoenix-testbed/testbed/internal/dockerapi"
	"github.com/phoenix-testbed/testbed/internal/node/entry"
)

// Image makes sure that the engine has an image of the running binary, whose
// entry point is the whole testbed command, and returns its tag.
func Image(ctx context.Context, engine *dockerapi.Client) (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", fmt.Errorf("find the running binary: %w", err)
	}
	needed, err := libraries(ctx, self)
	if err != nil {
		return "", err
	}
	// With testbed-node beside it in the image, the binary can start nodes from that smaller program.
	small, err := FindProgram(ctx)
	if err != nil {
		return "", err
	}
	if small.WhyNotSmall != "" {
		return ensureImage(ctx, engine, self, "", needed)
	}
	return ensureImage(ctx, engine, self, small.Path, needed)
}

// ensureImage builds the image unless one with the same content exists. An
// import does what the Dockerfile says in one step: a build would make
// containers and images along the way that a crash could leave behind.
func ensureImage(ctx context.Context, engine *dockerapi.Client, program, small string, libraries []string) (string, error) {
	hash := sha256.New()
	hash.Write([]byte(images.Node))
	if err := writeRootFS(hash, program, small, libraries); err != nil {
		return "", fmt.Errorf("pack the node image: %w", err)
	}
	tag := fmt.Sprintf("testbed-node:%x", hash.Sum(nil)[:8])
	_, err := engine.ImageID(ctx, tag)
	if dockerapi.IsNotFound(err) {
		reader, writer := io.Pipe()
		packed := make(chan struct{})
		go func() {
			defer close(packed)
			writer.CloseWithError(writeRootFS(writer, program, small, libraries))
		}()
		err = importImage(ctx, engine, tag, reader)
		reader.Close()
		<-packed
	}
	if err != nil {
		return "", fmt.Errorf("build the image %s: %w", tag, err)
	}
	return tag, nil
}

func importImage(ctx context.Context, engine *dockerapi.Client, tag string, rootFS io.Reader) error {
	var changes []string
	for line := range strings.Lines(images.Node) {
		if word, _, _ := strings.Cut(line, " "); word == "LABEL" || word == "ENV" || word == "ENTRYPOINT" {
			changes = append(changes, strings.TrimSpace(line))
		}
	}
	return engine.ImportImage(ctx, tag, rootFS, changes)
}

// writeRootFS writes the same bytes for the same programs and libraries. small may be empty.
func writeRootFS(w io.Writer, program, small string, libraries []string) error {
	archive := tar.NewWriter(w)
	// With its mount points in place, a container starts without writing to its layer.
	entries := append(skeleton(), rootFile{path: entry.SharedPath, mode: 0o755})
	for _, tools := range toolFolders() {
		entries = append(entries, rootFile{path: tools.Target, mode: 0o755})
	}
	for _, e := range entries {
		header := &tar.Header{Typeflag: tar.TypeDir, Name: e.path[1:], Mode: int64(e.mode)}
		if e.target != "" {
			header.Typeflag, header.Linkname, header.Mode = tar.TypeSymlink, e.target, 0o777
		}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
	}
	if err := addFile(archive, entry.ProgramPath, program); err != nil {
		return err
	}
	if small != "" {
		if err := addFile(archive, filepath.Join(filepath.Dir(entry.ProgramPath), smallProgram), small); err != nil {
			return err
		}
	}
	for _, library := range libraries {
		// Resolve the folder: the image has the host's links, such as /lib, and the file belongs at their target.
		if err := addFile(archive, filepath.Join(resolved(filepath.Dir(library)), filepath.Base(library)), library); err != nil {
			return err
		}
	}
	return archive.Close()
}

func addFile(archive *tar.Writer, path, source string) error {
	file, err := os.Open(source)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if err := archive.WriteHeader(&tar.Header{Typeflag: tar.TypeReg, Name: path[1:], Mode: 0o755, Size: info.Size()}); err != nil {
		return err
	}
	_, err = io.Copy(archive, file)
	return err
}
