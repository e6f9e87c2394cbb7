version: "2"
linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - misspell
    - unconvert
  exclusions:
    presets:
      - std-error-handling
  settings:
    # Imports point one way. Each rule denies the parts that lie above or beside
    # its own in the diagram of docs/developing.md. Tests may import anything.
    depguard:
      rules:
        host:
          files: ["**/internal/host/**", "!$test"]
          deny:
            - &cli {pkg: github.com/phoenix-testbed/testbed/internal/cli}
            - &emulator {pkg: github.com/phoenix-testbed/testbed/emulator}
            - &sim {pkg: github.com/phoenix-testbed/testbed/internal/sim/}
            - &output {pkg: github.com/phoenix-testbed/testbed/internal/output/}
        sim:
          files: ["**/internal/sim/**", "!$test"]
          deny:
            - *cli
            - *emulator
            - &host {pkg: github.com/phoenix-testbed/testbed/internal/host/}
            - &node {pkg: github.com/phoenix-testbed/testbed/internal/node/}
        run:
          files: ["**/internal/run/**", "!$test"]
          deny: [*cli, *emulator, *sim, *host]
        output:
          files: ["**/internal/output/**", "!$test"]
          deny:
            - *cli
            - *emulator
            - *sim
            - *host
            - *node
            - &run {pkg: github.com/phoenix-testbed/testbed/internal/run/}
        # An importer tries out the constellation that it has read.
        model:
          files: ["**/internal/model/**", "**/internal/scenario/importers/**", "!$test"]
          deny: [*cli, *emulator, *sim, *host, *run, *output, *node]
        scenario:
          files: ["**/internal/scenario/**", "!**/internal/scenario/importers/**", "!$test"]
          list-mode: lax
          allow: [github.com/phoenix-testbed/testbed/internal/model/orbit] # a scenario holds orbital elements
          deny:
            - *cli
            - *emulator
            - *sim
            - *host
            - *run
            - *output
            - *node
            - &model {pkg: github.com/phoenix-testbed/testbed/internal/model/}
            - &satellite {pkg: github.com/phoenix-testbed/testbed/internal/satellite/}
        # A node knows only what it is told. A device also needs the address plan.
        node:
          files: ["**/internal/node/**", "!**/internal/node/device/**", "!$test"]
          deny:
            - *cli
            - *emulator
            - *sim
            - *host
            - *run
            - *output
            - *model
            - &scenario {pkg: github.com/phoenix-testbed/testbed/internal/scenario}
        device:
          files: ["**/internal/node/device/**", "!$test"]
          deny: [*cli, *emulator, *sim, *host, *run, *output]
        satellite:
          files: ["**/internal/satellite/**", "!$test"]
          deny: [*cli, *emulator, *sim, *host, *run, *output, *node, *model, *scenario]
        foundations:
          files: ["**/internal/{clock,dockerapi,model/orbit,record,testenv,textfile,units,version}/**", "**/linkshaper/*.go", "**/phoenix/*.go", "!$test"]
          deny: [*cli, *emulator, *sim, *host, *run, *output, *node, *model, *scenario, *satellite]
formatters:
  enable:
    - gofmt
