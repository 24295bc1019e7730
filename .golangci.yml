version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - asciicheck
    - bidichk
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - exhaustive
    - gocheckcompilerdirectives
    - gocognit
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - reassign
    - revive
    - thelper
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    gocognit:
      min-complexity: 30
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      checks: [all, -QF1008, -ST1003] # naming an embedded field can be the clearer way; revive checks names
    thelper:
      test: {begin: false}
      benchmark: {begin: false}
      tb: {begin: false, name: false}
  exclusions:
    presets:
      - std-error-handling
    rules:
      - path: _test\.go
        linters: [unparam]
      # The host calls these, through go:wasmexport, with arguments that the ABI fixes.
      - path: ^filter/abi/
        linters: [unused, unparam]
      - path: ^filter/abi/
        text: unused-parameter
      # The SDK chose these names.
      - path: ^filter/(abi|sdk)/
        text: var-naming
      # The constants are in net/http, which the module must not link.
      - path: ^(filter|config|limiter|internal/module)/
        linters: [usestdlibvars]

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [weir]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
