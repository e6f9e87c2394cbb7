package released

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/test/harness"
)

var (
	flagHelp = regexp.MustCompile(`(?m)^  (?:(-\w), |    )(--[\w-]+)(?: (\S+))?  .*?(?:\(default (\S+)\))?$`)
)

func TestFlags(t *testing.T) {
	t.Parallel()
	f := observe(t)
	f.addHelp(harness.New(t), nil)
	f.forget("--jobs default") // the host's cores
	f.keep("flags.txt")
}

// addHelp adds the flags of a command and of all those below it.
func (f facts) addHelp(u *harness.User, command []string) {
	subject := strings.TrimSpace("testbed " + strings.Join(command, " "))
	if strings.HasPrefix(subject, "testbed completion ") || subject == "testbed help" {
		return // their flags are cobra's
	}
	help := u.Do(append(command, "--help")...)
	_, flags, _ := strings.Cut(help, "\nFlags:\n")
	for _, match := range flagHelp.FindAllStringSubmatch(flags, -1) {
		short, name, kind, value := match[1], match[2], match[3], match[4]
		if name == "--help" {
			continue // it has just been used
		}
		if short != "" {
			f.add(subject, name+" shorthand "+short)
		}
		if kind == "" {
			kind, value = "nothing", cmp.Or(value, "false")
		}
		f.add(subject, name+" takes "+kind)
		// Where results go by default is prose in the help; TestSimulatedResults checks it.
		if value != "" && name != "--out" {
			f.add(subject, name+" default "+strings.Trim(value, `"`))
		}
	}
	// Completion lists the commands however the help groups them.
	if !strings.Contains(help, subject+" [command]\n") {
		return
	}
	for line := range strings.Lines(u.Do(append(append([]string{"__complete"}, command...), "")...)) {
		if name, _, ok := strings.Cut(line, "\t"); ok {
			f.add(subject, "command "+name)
			f.addHelp(u, append(command[:len(command):len(command)], name))
		}
	}
}

// addCommand runs a command line, and adds its exit code and the fields of its JSON.
func (f facts) addCommand(u *harness.User, line string) harness.Outcome {
	f.t.Helper()
	outcome := u.Try(strings.Fields(line)...)
	f.add(line, fmt.Sprint("exit ", outcome.Code))
	if outcome.Code != 0 {
		f.t.Logf("%s: %s", line, outcome.Stderr)
	} else if strings.Contains(line, "--json") {
		f.addJSON(line, outcome.Stdout)
	}
	return outcome
}

func TestCommandsWithoutARun(t *testing.T) {
	t.Parallel()
	f, u := observe(t), newUser(t, inputs)
	u.Write("bad.yaml", "duraton: 5m\n")
	u.Write("imported.yaml", f.addCommand(u, "import starrynet starrynet.json --station 50.11,8.68").Stdout)
	for _, line := range []string{
		"version --json",
		"validate live.yaml --json",
		"validate live.yaml --left-out --duration 1m --set seed=2",
		"validate imported.yaml",
		"topology live.yaml --at 30s --json",
		"simulate simulated.yaml --out one --json",
		"compare simulated.yaml --policies phoenix,oec --json",
		"compare defaults.yaml --duration 2s --policies local --seasons --power 30,60 --vary seed=1,2 --jobs 1 --out many",
		"report one --out page.html",
		"scenarios",
		"scenarios small",
		"down --all",

		// The user's mistakes.
		"absent",
		"simulate",
		"simulate small --absent",
		"simulate small --duration soon",
		"simulate small --set absent=1",
		"simulate absent.yaml",
		"simulate bad.yaml",
		"validate bad.yaml",
		"up bad.yaml",
		"ping sat-0-0",
		"simulate simulated.yaml --out one",
		"report absent",

		// Another failure: no run is up.
		"status",
	} {
		f.addCommand(u, line)
	}
	f.keep("commands.txt")
}
