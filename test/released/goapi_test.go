package released

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
)

const module = "github.com/phoenix-testbed/testbed"

// TestGoAPI compares outlines, which are Go source: unlike the compiler's
// export data they can be reviewed, and every version of Go reads them.
func TestGoAPI(t *testing.T) {
	t.Parallel()
	loader := loader{token.NewFileSet(), map[string]*ast.File{}}
	for _, goos := range []string{"linux", "darwin", "windows"} {
		t.Run(goos, func(t *testing.T) {
			packages := loader.load(t, goos)
			for _, release := range releases(t) {
				dir := filepath.Join(release, "go")
				if recording() {
					recordOutlines(t, packages, dir, goos)
				}
				for _, file := range outlinesOf(t, dir, goos) {
					compareOutline(t, loader, packages, file)
				}
			}
		})
	}
}

// recordOutlines writes PACKAGE.txt for Linux, and PACKAGE.GOOS.txt where another system differs.
func recordOutlines(t *testing.T, packages packageSet, dir, goos string) {
	for path, pkg := range packages {
		if !isPublic(pkg) {
			continue
		}
		file, text := filepath.Join(dir, strings.ReplaceAll(strings.TrimPrefix(path, module+"/"), "/", "-")), outline(t, pkg, packages)
		if path == module {
			file = filepath.Join(dir, pkg.Name())
		}
		if goos == "linux" {
			write(t, file+".txt", text)
		} else if linux, _ := os.ReadFile(file + ".txt"); string(linux) != text {
			write(t, file+"."+goos+".txt", text)
		}
	}
}

func outlinesOf(t *testing.T, dir, goos string) (files []string) {
	entries, err := os.ReadDir(dir)
	check(t, err)
	for _, entry := range entries {
		name, rest, _ := strings.Cut(entry.Name(), ".")
		_, err := os.Stat(filepath.Join(dir, name+"."+goos+".txt"))
		if rest == goos+".txt" || rest == "txt" && err != nil {
			files = append(files, filepath.Join(dir, entry.Name()))
		}
	}
	return files
}

func compareOutline(t *testing.T, l loader, packages packageSet, file string) {
	text := read(t, file)
	var name, path string
	_, err := fmt.Sscanf(text, packageClause, &name, &path)
	check(t, err)
	if packages[path] == nil {
		t.Errorf("%s: package %s was released, but is now gone", file, path)
		return
	}
	released := l.checkOutline(t, path, file, text, packages)
	today := l.checkOutline(t, path, "today's outline of "+name, outline(t, packages[path], packages), packages)
	for _, change := range apidiff.Changes(released, today).Changes {
		if !change.Compatible {
			t.Errorf("%s: package %s: %s", file, name, change.Message)
		}
	}
}

func inModule(path string) bool { return path == module || strings.HasPrefix(path, module+"/") }

func isInternal(pkg *types.Package) bool {
	return inModule(pkg.Path()) && slices.Contains(strings.Split(pkg.Path(), "/"), "internal")
}

func isPublic(pkg *types.Package) bool {
	return inModule(pkg.Path()) && !isInternal(pkg) && pkg.Name() != "main" && !strings.HasPrefix(pkg.Path(), module+"/test/")
}

// packageSet holds packages by their import paths.
type packageSet map[string]*types.Package

func (s packageSet) Import(path string) (*types.Package, error) {
	// The standard library imports its copies of other modules without their prefix.
	for _, path := range []string{path, "vendor/" + path} {
		if s[path] != nil {
			return s[path], nil
		}
	}
	return nil, errors.New("the module no longer depends on it")
}

// loader checks types from source, which takes far less time than to compile for three systems.
type loader struct {
	positions *token.FileSet
	parsed    map[string]*ast.File
}

// load returns the module's packages and their dependencies, as they are on one system.
func (l loader) load(t *testing.T, goos string) packageSet {
	var complaints bytes.Buffer
	list := exec.Command("go", "list", "-deps", "-json=ImportPath,Dir,GoFiles", "./...")
	list.Dir, list.Stderr = *source, &complaints
	list.Env = append(os.Environ(), "GOOS="+goos, "GOARCH=amd64", "CGO_ENABLED=0")
	listing, err := list.Output()
	if err != nil {
		t.Fatalf("go list: %v\n%s", err, &complaints)
	}
	packages := packageSet{"unsafe": types.Unsafe}
	for decoder := json.NewDecoder(bytes.NewReader(listing)); decoder.More(); { // dependencies come first
		var listed struct {
			ImportPath, Dir string
			GoFiles         []string
		}
		check(t, decoder.Decode(&listed))
		if listed.ImportPath == "unsafe" {
			continue
		}
		var files []*ast.File
		for _, name := range listed.GoFiles {
			files = append(files, l.parse(t, filepath.Join(listed.Dir, name)))
		}
		// The module's own functions are checked too, since it must still build on each system.
		own := inModule(listed.ImportPath)
		config := types.Config{Importer: packages, IgnoreFuncBodies: !own, Error: func(err error) {
			if own {
				t.Errorf("does not build: %v", err)
			}
		}}
		packages[listed.ImportPath], _ = config.Check(listed.ImportPath, l.positions, files, nil) // Error has had them
	}
	if t.Failed() {
		t.FailNow()
	}
	return packages
}

func (l loader) parse(t *testing.T, path string) *ast.File {
	if l.parsed[path] == nil {
		file, err := parser.ParseFile(l.positions, path, nil, parser.SkipObjectResolution)
		check(t, err)
		l.parsed[path] = file
	}
	return l.parsed[path]
}

func (l loader) checkOutline(t *testing.T, path, name, text string, imports packageSet) *types.Package {
	file, err := parser.ParseFile(l.positions, name, text, parser.SkipObjectResolution)
	check(t, err)
	config := types.Config{Importer: imports, IgnoreFuncBodies: true}
	pkg, err := config.Check(path, l.positions, []*ast.File{file}, nil)
	if err != nil {
		t.Fatalf("%v, in\n%s", err, text)
	}
	return pkg
}
