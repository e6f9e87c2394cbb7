// Package cli is the command line: flags in, a call, text out. Data goes to
// stdout and progress to stderr.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// commands makes the commands of every platform. commands_linux.go adds those that need Linux.
var commands = []func() *cobra.Command{
	newCompareCommand, newImportCommand, newReportCommand, newScenariosCommand, newSchemaCommand,
	newSimulateCommand, newTopologyCommand, newValidateCommand, newVersionCommand,
}

// exitError ends the program with a code other than 1. With no cause it is silent.
type exitError struct {
	code  int
	cause error
}

func (e *exitError) Error() string {
	if e.cause == nil {
		return fmt.Sprintf("exit code %d", e.code)
	}
	return e.cause.Error()
}

func (e *exitError) Unwrap() error { return e.cause }

// usage gives an error the exit code of a bad scenario or bad flags.
func usage(err error) error {
	if err == nil {
		return nil
	}
	return &exitError{code: 2, cause: err}
}

// Main runs the command line of this process and returns its exit code.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	return run(ctx, os.Args[1:], os.Stdout, os.Stderr)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := &cobra.Command{
		Use:           "testbed",
		Short:         "Emulate and simulate LEO satellite constellations",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	// Cobra refuses unknown commands, bad flags and wrong arguments before
	// RunE, so an error from before that point is one of usage.
	started := false
	for _, construct := range commands {
		root.AddCommand(construct())
	}
	noteStart(root, &started)
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

	failed, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	exit := &exitError{code: 1, cause: err}
	if !started {
		exit = &exitError{code: 2, cause: fmt.Errorf("%w; see `%s --help`", err, failed.CommandPath())}
	}
	errors.As(err, &exit)
	if exit.cause != nil {
		fmt.Fprintln(stderr, "testbed:", exit.cause)
	}
	return exit.code
}

// noteStart makes the command and all below it set started when they run.
func noteStart(command *cobra.Command, started *bool) {
	if body := command.RunE; body != nil {
		command.RunE = func(command *cobra.Command, args []string) error {
			*started = true
			return body(command, args)
		}
	}
	for _, child := range command.Commands() {
		noteStart(child, started)
	}
}
