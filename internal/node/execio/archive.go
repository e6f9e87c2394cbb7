package execio

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
)

// Pack writes a file, or a folder with all below it, as a tar archive whose
// entries begin with the last element of path. A symbolic link at path is
// followed; links below it are kept as links. Sockets, pipes and devices below
// it hold no data and are left out.
func Pack(path string, w io.Writer) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	top, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	archive := tar.NewWriter(w)
	err = filepath.WalkDir(top, func(file string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.Type()&^(fs.ModeDir|fs.ModeSymlink) != 0 {
			if file == top {
				return fmt.Errorf("%s is neither a file nor a folder", path)
			}
			return nil
		}
		below, err := filepath.Rel(top, file)
		if err != nil {
			return err
		}
		return packEntry(archive, file, filepath.Join(".", filepath.Base(path), below))
	})
	if err != nil {
		return err
	}
	return archive.Close()
}

func packEntry(archive *tar.Writer, path, name string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return err
	}
	header := &tar.Header{Name: filepath.ToSlash(name), Mode: int64(info.Mode().Perm()), ModTime: info.ModTime()}
	switch {
	case info.IsDir():
		header.Typeflag = tar.TypeDir
		return archive.WriteHeader(header)
	case info.Mode()&fs.ModeSymlink != 0:
		header.Typeflag = tar.TypeSymlink
		if header.Linkname, err = os.Readlink(path); err != nil {
			return err
		}
		return archive.WriteHeader(header)
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	// Files in /proc report a size of zero, and would be copied as empty.
	if info.Size() == 0 {
		if n, _ := file.Read(make([]byte, 1)); n > 0 {
			return fmt.Errorf("%s does not tell its size; read it with cat instead", path)
		}
	}
	header.Typeflag, header.Size = tar.TypeReg, info.Size()
	if err := archive.WriteHeader(header); err != nil {
		return err
	}
	if _, err := io.CopyN(archive, file, header.Size); err != nil {
		return fmt.Errorf("copy %s: %w", path, err)
	}
	return nil
}

// Unpack extracts a tar archive into dir, which it creates if need be. No
// entry is written outside dir, by its name or through a link. Files keep
// their permissions, but not their owner or set-user-ID bits. A file that
// exists is replaced only once the new one is complete.
func Unpack(r io.Reader, dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()

	archive := tar.NewReader(r)
	var folders []*tar.Header
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return fmt.Errorf("read the archive: %w", err)
		}
		header.Name = filepath.Clean(filepath.FromSlash(header.Name))
		if !filepath.IsLocal(header.Name) {
			return fmt.Errorf("the archive's entry %q lies outside the destination", header.Name)
		}
		if _, err := root.Lstat(header.Name); err != nil && header.Typeflag == tar.TypeDir {
			folders = append(folders, header)
		}
		if err := unpackEntry(root, header, archive); err != nil {
			return fmt.Errorf("unpack %s: %w", filepath.Join(dir, header.Name), err)
		}
	}
	// New folders get their permissions last, as some forbid writing.
	for _, folder := range slices.Backward(folders) {
		if err := root.Chmod(folder.Name, fs.FileMode(folder.Mode).Perm()); err != nil {
			return err
		}
	}
	return nil
}

func unpackEntry(root *os.Root, header *tar.Header, content io.Reader) error {
	if header.Typeflag == tar.TypeDir {
		return root.MkdirAll(header.Name, 0o755)
	}
	parent := filepath.Dir(header.Name)
	if err := root.MkdirAll(parent, 0o755); err != nil {
		return err
	}
	partial := filepath.Join(parent, fmt.Sprintf(".testbed-partial-%x", rand.Uint64()))
	var err error
	switch header.Typeflag {
	case tar.TypeReg:
		err = writeFile(root, partial, header, content)
	case tar.TypeSymlink:
		err = root.Symlink(header.Linkname, partial)
	case tar.TypeLink:
		err = root.Link(filepath.FromSlash(header.Linkname), partial)
	default:
		return errors.New("it is not a file, a folder or a link")
	}
	if err == nil {
		err = root.Rename(partial, header.Name)
	}
	if err != nil {
		_ = root.Remove(partial)
	}
	return err
}

func writeFile(root *os.Root, name string, header *tar.Header, content io.Reader) error {
	file, err := root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	if err = errors.Join(err, file.Chmod(fs.FileMode(header.Mode).Perm()), file.Close()); err != nil {
		return err
	}
	return root.Chtimes(name, header.ModTime, header.ModTime)
}
