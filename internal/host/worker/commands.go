//go:build linux

package worker

import (
	"fmt"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
)

// startCommands starts the scenario's own program in each node that has one.
// They run until Close.
func (l *local) startCommands() {
	for _, id := range l.mine {
		args := l.plan.Scenario.NodeSettings(l.name(id)).Command
		if len(args) == 0 || l.nodes[id] == nil {
			continue
		}
		l.commands.Go(func() {
			var output execio.Tail
			code, err := l.nodes[id].Exec(l.life, execio.Command{Args: args, Stdout: &output, Stderr: &output})
			if l.life.Err() != nil || err == nil && code == 0 {
				return
			}
			if err == nil {
				err = fmt.Errorf("exit code %d, after the output %q", code, output.String())
			}
			cause := fmt.Sprintf("the command %q in %s ended: %v", args[0], l.name(id), err)
			l.out.notice(cause)
			l.out.flaw(cause, "correct the scenario's nodes[].command; `testbed exec` shows its whole output")
		})
	}
}
