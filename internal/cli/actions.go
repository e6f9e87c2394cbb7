//go:build linux

package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/phoenix-testbed/testbed/internal/node/execio"
	"github.com/phoenix-testbed/testbed/internal/output/results"
	"github.com/phoenix-testbed/testbed/internal/run/action"
	"github.com/phoenix-testbed/testbed/internal/run/api"
	"github.com/phoenix-testbed/testbed/internal/run/statedir"
	"github.com/phoenix-testbed/testbed/internal/scenario"
)

// actionCommand is the command of one action on a run.
type actionCommand struct {
	spec       action.Spec
	request    action.Request
	positional []action.Field
	name       string
	asJSON     bool
	terminal   bool // exec only
}

func newActionCommand(spec action.Spec) *cobra.Command {
	a := &actionCommand{spec: spec, request: spec.New()}
	command := &cobra.Command{Use: spec.Name, Short: spec.Summary, Example: "  testbed " + spec.Example, Args: a.takeArguments, RunE: a.run}
	for _, field := range action.Fields(a.request) {
		if field.Positional {
			a.positional = append(a.positional, field)
			command.Use += " " + placeholder(field)
			continue
		}
		flag := command.Flags().VarPF(field, strings.ReplaceAll(field.Name, "_", "-"), "", field.Help)
		if field.IsSwitch() {
			flag.NoOptDefVal, flag.DefValue = "true", "false"
		}
	}
	addNameFlag(command, &a.name)
	command.Flags().BoolVar(&a.asJSON, "json", false, "print JSON")
	if _, ok := a.request.(*action.Exec); ok {
		command.Flags().BoolVarP(&a.terminal, "tty", "t", false, "give the command a terminal")
		command.MarkFlagsMutuallyExclusive("tty", "json")
	}
	return command
}

func addNameFlag(command *cobra.Command, name *string) {
	command.Flags().StringVar(name, "name", "", "the run, if several are up")
}

func placeholder(field action.Field) string {
	text := strings.ToUpper(field.Name)
	if field.IsList() {
		text += "..."
	}
	switch {
	case !field.Required:
		return "[" + text + "]"
	case field.IsList():
		return "-- " + text
	}
	return text
}

// takeArguments gives the words of the command line to the positional fields.
func (a *actionCommand) takeArguments(_ *cobra.Command, args []string) error {
	for _, field := range a.positional {
		count := min(1, len(args))
		if field.IsList() {
			count = len(args)
		}
		if count == 0 && field.Required {
			return fmt.Errorf("%s is missing: %s", strings.ToUpper(field.Name), field.Help)
		}
		for _, arg := range args[:count] {
			if err := field.Set(arg); err != nil {
				return fmt.Errorf("%s: %w", strings.ToUpper(field.Name), err)
			}
		}
		args = args[count:]
	}
	if len(args) > 0 {
		return fmt.Errorf("%s takes no argument %q", a.spec.Name, args[0])
	}
	return nil
}

func (a *actionCommand) run(command *cobra.Command, _ []string) error {
	run, err := statedir.Find(a.name)
	if err != nil {
		return err
	}
	if !run.Alive() {
		return a.reportDead(command, run)
	}
	dir, err := os.Getwd()
	if err != nil {
		return err
	}
	action.Anchor(a.request, dir)
	client := api.Connect(run)

	switch request := a.request.(type) {
	case *action.Exec:
		if !a.asJSON {
			return a.attach(command, client)
		}
	case *action.Capture:
		if request.Write == action.Stdout {
			_, err := client.Stream(command.Context(), a.spec.Name, request, execio.Command{Stdout: command.OutOrStdout()})
			return unlessInterrupted(command, err)
		}
	}
	answer, err := client.Do(command.Context(), a.spec.Name, a.request, a.asJSON)
	if err == nil {
		_, err = command.OutOrStdout().Write(answer)
	}
	if _, ok := a.request.(*action.Capture); ok {
		return unlessInterrupted(command, err)
	}
	return usageIfBadInput(err)
}

func (a *actionCommand) reportDead(command *cobra.Command, run *statedir.Dir) error {
	if _, ok := a.request.(*action.Status); !ok {
		return fmt.Errorf("run %s is dead; `testbed down --name %[1]s` cleans up and closes its results", run.Name)
	}
	answer := action.StatusAnswer{State: action.Dead, Name: run.Name}
	if a.asJSON {
		return printJSON(command.OutOrStdout(), answer)
	}
	answer.Describe(command.OutOrStdout())
	return nil
}

// attach runs an exec on this process's own streams.
func (a *actionCommand) attach(command *cobra.Command, client *api.Client) error {
	streams := execio.Command{Stdin: command.InOrStdin(), Stdout: command.OutOrStdout(), Stderr: command.ErrOrStderr(), TTY: a.terminal}
	if a.terminal {
		release, err := attachTerminal(&streams)
		if err != nil {
			return err
		}
		defer release()
	}
	code, err := client.Stream(command.Context(), a.spec.Name, a.request, streams)
	return exitWith(code, usageIfBadInput(err))
}

// exitWith returns err if there is one, or else passes another process's exit code on.
func exitWith(code int, err error) error {
	if err != nil || code == 0 {
		return err
	}
	return &exitError{code: code}
}

// unlessInterrupted is usageIfBadInput for a command whose normal end is Ctrl-C.
func unlessInterrupted(command *cobra.Command, err error) error {
	if command.Context().Err() != nil {
		return nil
	}
	return usageIfBadInput(err)
}

// usageIfBadInput calls usage on an error if the user's input caused it.
func usageIfBadInput(err error) error {
	_, badRequest := errors.AsType[*action.Invalid](err)
	_, badScenario := errors.AsType[*scenario.Error](err)
	if badRequest || badScenario || errors.Is(err, results.ErrExists) {
		return usage(err)
	}
	return err
}
