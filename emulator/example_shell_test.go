//go:build linux

//nolint:errcheck // a deferred Stop only cleans up
package emulator_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/phoenix-testbed/testbed/emulator"
)

func ExampleRun_Exec() {
	run := startRing()
	defer run.Stop()

	ended, err := run.Exec(context.Background(), "sat-0-1", []string{"sh", "-c", "read word; echo $word, orbit; exit 3"},
		emulator.ExecOptions{Stdin: strings.NewReader("hello\n"), Stdout: os.Stdout})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("exit code", ended.ExitCode)
	// Output:
	// hello, orbit
	// exit code 3
}

func ExampleRun_CopyIn() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	inNode, err := run.CopyIn(ctx, "sat-0-0", filepath.Join(run.Results(), "scenario.yaml"), "/tmp")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(inNode)
	// Output: /tmp/scenario.yaml
}

func ExampleRun_CopyOut() {
	run, ctx := startRing(), context.Background()
	defer run.Stop()

	if _, err := run.Exec(ctx, "sat-0-0", []string{"sh", "-c", "echo $TESTBED_NODE > /tmp/name"}, emulator.ExecOptions{}); err != nil {
		log.Fatal(err)
	}
	onHost, err := run.CopyOut(ctx, "sat-0-0", "/tmp/name", filepath.Join(run.Results(), "copies"))
	if err != nil {
		log.Fatal(err)
	}
	text, err := os.ReadFile(onHost)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s holds %s", strings.TrimPrefix(onHost, run.Results()), text)
	// Output: /copies/name holds sat-0-0
}
