//go:build linux

package nodeinit

import (
	"runtime/debug"

	"github.com/phoenix-testbed/testbed/phoenix"
)

// source is set by the linker where one script builds both programs from one tree.
var source string

// Identity tells whether two programs hold the same agent.
type Identity struct {
	// Source names the code that the program was built from. It is empty if that
	// is unknown, as for a work tree with uncommitted changes.
	Source   string   `json:"source"`
	Policies []string `json:"policies"`
}

// Identify describes this program.
func Identify() Identity {
	identity := Identity{Source: source, Policies: phoenix.Policies()}
	if build, ok := debug.ReadBuildInfo(); ok && source == "" {
		identity.Source = sourceOf(build)
	}
	return identity
}

func sourceOf(build *debug.BuildInfo) string {
	settings := map[string]string{}
	for _, setting := range build.Settings {
		settings[setting.Key] = setting.Value
	}
	switch {
	case build.Main.Sum != "":
		return build.Main.Path + " " + build.Main.Sum
	case settings["vcs.revision"] != "" && settings["vcs.modified"] == "false":
		return build.Main.Path + " " + settings["vcs.revision"]
	}
	return ""
}
