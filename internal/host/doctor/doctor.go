//go:build linux

// Package doctor checks that this host can hold a run, and says what to type
// where it cannot. It changes no setting.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/phoenix-testbed/testbed/internal/host/container"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// Plan is the run to check for.
type Plan struct {
	Scenario     *scenario.Scenario // may be nil
	Nodes, Links int                // on this host
	Runtime      string             // auto, docker or native
	Dir          *statedir.Dir      // the run's state, for a trial container; may be nil
}

// Level says how bad a finding is.
type Level string

// A run cannot start with a Problem. It can with a Warning.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Problem Level = "problem"
)

// Finding is the outcome of one check.
type Finding struct {
	Check  string `json:"check"`
	Level  Level  `json:"level"`
	Detail string `json:"detail"`
	Fix    string `json:"fix,omitempty"`
}

func (f Finding) String() string {
	if f.Fix == "" {
		return f.Check + ": " + f.Detail
	}
	return f.Check + ": " + f.Detail + "; " + f.Fix
}

// findingOf makes a Problem of an error, whose text after a semicolon is the fix.
// Without an error the finding is OK, and fine is its detail.
func findingOf(check, fine string, err error) Finding {
	if err == nil {
		return Finding{Check: check, Level: OK, Detail: fine}
	}
	detail, fix, _ := strings.Cut(err.Error(), "; ")
	return Finding{Check: check, Level: Problem, Detail: detail, Fix: fix}
}

// Report is the outcome of all checks.
type Report []Finding

// Err returns every problem with its fix, or nil if the run can start.
func (r Report) Err() error {
	problems := r.texts(Problem)
	if len(problems) == 0 {
		return nil
	}
	return errors.New("this host is not ready for the run:\n  " + strings.Join(problems, "\n  "))
}

// Warnings returns each warning with its fix.
func (r Report) Warnings() []string { return r.texts(Warning) }

func (r Report) texts(level Level) []string {
	var texts []string
	for _, finding := range r {
		if finding.Level == level {
			texts = append(texts, finding.String())
		}
	}
	return texts
}

// Check examines the host. Call it after container.EnterUserNamespace: it
// tries the kernel's features in scratch namespaces.
// It also returns the runtime that it checked for.
func Check(ctx context.Context, plan Plan) (Report, container.Choice) {
	s := plan.Scenario
	if s == nil {
		s = new(scenario.Scenario)
	}
	choice, err := container.Try(ctx, plan.Dir, plan.Runtime, s.HasImages())
	taken := choice.Runtime
	if choice.Reason != "" {
		taken += fmt.Sprintf(" (%s)", choice.Reason)
	}
	report := Report{checkPrivileges(), findingOf("runtime", taken, err)}

	run := demand{
		nodes: int64(plan.Nodes), links: int64(plan.Links),
		docker:   choice.Runtime == container.Docker,
		rootless: container.Rootless(),
		daemon:   s.Routing == scenario.RoutingNone,
		ipv6:     s.IPv6,
	}
	withImages := s.NodesWithImages()
	run.containers = int64(choice.Containers(plan.Nodes, withImages))
	if choice.Runtime == container.Docker && withImages < plan.Nodes {
		report[1].Detail += "; --runtime native starts much faster"
	}
	if choice.Runtime == container.Native || choice.Runtime == container.Mixed {
		report = append(report, checkMountCalls())
	}
	if container.Privileged() {
		var links Finding
		links, run.delayQueue = checkLinks(s)
		report = append(report, links)
	}
	var program Finding
	program, run.smallProgram = checkProgram(ctx)
	report = append(report, program)
	if err == nil {
		report = append(report, checkGroups(ctx, choice.Runtime, s.Nodes)...)
	}
	return append(report, checkLimits(host{os.DirFS("/"), ownLimits()}, run)...), choice
}
