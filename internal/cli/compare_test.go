package cli

import (
	"encoding/json"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/phoenix-testbed/testbed/internal/sim/compare"
)

// onSmall runs a command on the scenario small, with no warm-up, and returns its stdout and stderr.
func onSmall(t *testing.T, command string, flags ...string) (string, string) {
	t.Helper()
	return expectExit(t, 0, append([]string{command, "small", "--set", "warmup=0s", "--out", filepath.Join(t.TempDir(), "out")}, flags...)...)
}

func TestAComparisonSaysWhenItIsTooShortAndWhatWouldDo(t *testing.T) {
	table, _ := onSmall(t, "compare", "--policies", "l2d2,local", "--duration", "40s")
	advice := regexp.MustCompile(`Too short to judge deadlines.*Use --duration (\w+)\.`).FindStringSubmatch(table)
	if advice == nil || !regexp.MustCompile(`\nl2d2 .* 0 to \d\d `).MatchString(table) || !strings.Contains(table, "pending %") {
		t.Fatalf("printed\n%s", table)
	}

	for duration, short := range map[string]bool{"40s": true, advice[1]: false} {
		stdout, stderr := onSmall(t, "compare", "--policies", "l2d2", "--duration", duration, "--json")
		var rows []compare.Result
		if err := json.Unmarshal([]byte(stdout), &rows); err != nil {
			t.Fatal(err)
		}
		if tasks := rows[0].Tasks; tasks.TooShort != short || strings.Contains(stderr, "judge deadlines") != short || (tasks.MissedPct > 50) == short {
			t.Errorf("over %s: %+v\n%s", duration, tasks, stderr)
		}
	}
}

func TestAnOverloadIsWarnedOfOnce(t *testing.T) {
	const warning, overload = "workload survey exceeds", "workloads.0.compute=40s"
	for _, c := range []struct {
		command string
		flags   []string
		want    int
	}{
		{"simulate", nil, 0},
		{"simulate", []string{"--set", overload}, 1},
		{"compare", []string{"--policies", "phoenix,oec"}, 0},
		{"compare", []string{"--policies", "phoenix,oec", "--set", overload}, 1},
	} {
		if _, stderr := onSmall(t, c.command, c.flags...); strings.Count(stderr, warning) != c.want {
			t.Errorf("%s %q said\n%s", c.command, c.flags, stderr)
		}
	}
	if _, stderr := onSmall(t, "compare", "--vary", "workloads.0.compute=2s,40s"); strings.Count(stderr, warning) != 1 || !strings.Contains(stderr, "with "+overload+": ") {
		t.Errorf("with one cell of two overloaded:\n%s", stderr)
	}
	if _, stderr := expectExit(t, 0, "validate", "small", "--set", overload); !strings.Contains(stderr, warning) {
		t.Errorf("validate said\n%s", stderr)
	}
}
