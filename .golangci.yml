version: "2"
linters:
  default: standard
  enable:
    - copyloopvar
    - errorlint
    - gocritic
    - gocyclo
    - gosec
    - intrange
    - nilerr
    - nilnil
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    gocyclo:
      min-complexity: 30
    gosec:
      excludes:
        - G104 # errcheck has it
        - G117 # the roster is meant to carry its secrets
        - G118 # cancel functions live in structs
        - G705 # a proxy sends what origins sent
        - G115 # sizes are bounded where they are decoded
        - G304 # the paths are the user's own
        - G703 # likewise
        - G404 # simulations and jitter need no secure randomness
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: context-as-argument
        - name: error-naming
        - name: error-strings
        - name: indent-error-flow
        - name: receiver-naming
        - name: var-naming
    staticcheck:
      dot-import-whitelist:
        - github.com/dcc-cache/dcc/internal/testkit
  exclusions:
    rules:
      - path: _test\.go
        linters: [gosec, usestdlibvars]
formatters:
  enable: [goimports]
  settings:
    goimports:
      local-prefixes: [github.com/dcc-cache/dcc]
issues:
  max-same-issues: 0
  max-issues-per-linter: 0
