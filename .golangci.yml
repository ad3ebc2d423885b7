version: "2"
linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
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
    depguard:
      rules:
        # The browser's side reaches the rest only through its Config.
        bfrontend:
          files: ["${config-path}/bfrontend/*.go", "${config-path}/bfrontend/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/bfrontend/
            - github.com/dcc-cache/dcc/internal/clientconn
            - github.com/dcc-cache/dcc/internal/net/
            - github.com/dcc-cache/dcc/internal/proxyreply
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: &layers "see the picture in docs/architecture.md" }
        # The manager knows neither the front end nor the membership.
        manager:
          files: ["${config-path}/internal/manager/*.go", "${config-path}/internal/manager/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/dsm$
            - github.com/dcc-cache/dcc/gdo$
            - github.com/dcc-cache/dcc/ifrontend$
            - github.com/dcc-cache/dcc/internal/accuracy
            - github.com/dcc-cache/dcc/internal/clientconn
            - github.com/dcc-cache/dcc/internal/httpcache
            - github.com/dcc-cache/dcc/internal/link
            - github.com/dcc-cache/dcc/internal/loop
            - github.com/dcc-cache/dcc/internal/manager/
            - github.com/dcc-cache/dcc/internal/mirror
            - github.com/dcc-cache/dcc/internal/net/duplex
            - github.com/dcc-cache/dcc/internal/policy
            - github.com/dcc-cache/dcc/internal/proxyreply
            - github.com/dcc-cache/dcc/internal/repoindex
            - github.com/dcc-cache/dcc/internal/setback
            - github.com/dcc-cache/dcc/internal/traffic
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
        # Container pulls reach the cache only through the manager.
        registry:
          files: ["${config-path}/internal/registry/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/dsm$
            - github.com/dcc-cache/dcc/ifrontend$
            - github.com/dcc-cache/dcc/internal/httpcache
            - github.com/dcc-cache/dcc/internal/manager
            - github.com/dcc-cache/dcc/internal/policy
            - github.com/dcc-cache/dcc/internal/text/
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
        # Delivery knows nothing of the directory.
        deliver:
          files: ["${config-path}/internal/manager/deliver/*.go", "${config-path}/internal/manager/deliver/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/dsm$
            - github.com/dcc-cache/dcc/internal/httpcache
            - github.com/dcc-cache/dcc/internal/proxyreply
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
        # The origin's side knows nothing of what is stored.
        ifrontend:
          files: ["${config-path}/ifrontend/*.go", "${config-path}/ifrontend/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/ifrontend/
            - github.com/dcc-cache/dcc/internal/clientconn
            - github.com/dcc-cache/dcc/internal/httpcache
            - github.com/dcc-cache/dcc/internal/net/
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
        # HTTP's rules are pure.
        httpcache:
          files: ["${config-path}/internal/httpcache/*.go", "${config-path}/internal/httpcache/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/internal/accuracy
            - github.com/dcc-cache/dcc/internal/net/wire
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
            - { pkg: os, desc: *layers }
        # The readers of indexes know nothing of HTTP or of the cache.
        repoindex:
          files: ["${config-path}/internal/repoindex/*.go", "!$test"]
          list-mode: lax
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
            - { pkg: net/http, desc: *layers }
        # Links know the directory and the membership, but not the manager.
        link:
          files: ["${config-path}/internal/link/*.go", "${config-path}/internal/link/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/cluster$
            - github.com/dcc-cache/dcc/dsm$
            - github.com/dcc-cache/dcc/gdo$
            - github.com/dcc-cache/dcc/internal/keyset
            - github.com/dcc-cache/dcc/internal/link/
            - github.com/dcc-cache/dcc/internal/loop
            - github.com/dcc-cache/dcc/internal/net/
            - github.com/dcc-cache/dcc/internal/safefile
            - github.com/dcc-cache/dcc/internal/setback
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
        # The directory knows nothing of HTTP, of Raft or of links.
        gdo:
          files: ["${config-path}/gdo/*.go", "${config-path}/gdo/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/dsm$
            - github.com/dcc-cache/dcc/gdo/
            - github.com/dcc-cache/dcc/internal/keyset
            - github.com/dcc-cache/dcc/internal/loop
            - github.com/dcc-cache/dcc/internal/net/
            - github.com/dcc-cache/dcc/internal/safefile
            - github.com/dcc-cache/dcc/internal/setback
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
            - { pkg: net/http, desc: *layers }
        # An entry's rules take no lock and send nothing.
        entry:
          files: ["${config-path}/gdo/internal/entry/*.go", "${config-path}/gdo/internal/entry/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/dsm$
            - github.com/dcc-cache/dcc/gdo/internal/coherence
            - github.com/dcc-cache/dcc/gdo/internal/threshold
            - github.com/dcc-cache/dcc/internal/net/wire
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
            - { pkg: context, desc: *layers }
            - { pkg: net, desc: *layers }
            - { pkg: sync, desc: *layers }
        # A node's own index knows nothing of the network.
        holdings:
          files: ["${config-path}/gdo/internal/holdings/*.go", "${config-path}/gdo/internal/holdings/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/dsm$
            - github.com/dcc-cache/dcc/gdo/internal/entry
            - github.com/dcc-cache/dcc/gdo/internal/table
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
            - { pkg: net, desc: *layers }
        # The placing of bodies knows nothing of URLs or versions.
        bodies:
          files: ["${config-path}/gdo/internal/bodies/*.go", "${config-path}/gdo/internal/bodies/**/*.go", "!$test"]
          list-mode: lax
          deny:
            - { pkg: github.com/dcc-cache/dcc/gdo/internal/document, desc: *layers }
            - { pkg: github.com/dcc-cache/dcc/gdo/internal/ledger, desc: *layers }
            - { pkg: github.com/dcc-cache/dcc/gdo/internal/threshold, desc: *layers }
            - { pkg: github.com/dcc-cache/dcc/gdo/internal/versions, desc: *layers }
        # Versions know nothing of bodies.
        versions:
          files: ["${config-path}/gdo/internal/versions/*.go", "${config-path}/gdo/internal/versions/**/*.go", "!$test"]
          list-mode: lax
          deny:
            - { pkg: github.com/dcc-cache/dcc/gdo/internal/bodies, desc: *layers }
            - { pkg: github.com/dcc-cache/dcc/gdo/internal/holdings, desc: *layers }
        # The shared memory knows nothing of HTTP, of URLs or of Raft.
        dsm:
          files: ["${config-path}/dsm/*.go", "${config-path}/dsm/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/dsm/
            - github.com/dcc-cache/dcc/internal/loop
            - github.com/dcc-cache/dcc/internal/net/
            - github.com/dcc-cache/dcc/internal/safefile
            - github.com/dcc-cache/dcc/internal/setback
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
            - { pkg: net/http, desc: *layers }
            - { pkg: net/url, desc: *layers }
            - { pkg: github.com/hashicorp, desc: *layers }
        # The two protocols are state machines with no sockets or randomness.
        protocols:
          files: ["${config-path}/dsm/internal/lrc/*.go", "${config-path}/dsm/internal/lrc/**/*.go", "${config-path}/internal/link/relais/*.go", "${config-path}/internal/link/relais/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/internal/keyset
            - github.com/dcc-cache/dcc/internal/net/ackqueue
            - github.com/dcc-cache/dcc/internal/net/wire
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
            - { pkg: math/rand, desc: *layers }
            - { pkg: net, desc: *layers }
            - { pkg: os, desc: *layers }
        # The plan of a transfer is a state machine too, and knows nothing of the disk.
        transfer:
          files: ["${config-path}/dsm/internal/transfer/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/dsm/internal/spans
            - github.com/dcc-cache/dcc/internal/net/wire
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
            - { pkg: math/rand, desc: *layers }
            - { pkg: net, desc: *layers }
            - { pkg: os, desc: *layers }
        # The store knows nothing of peers.
        store:
          files: ["${config-path}/dsm/internal/store/*.go", "${config-path}/dsm/internal/store/**/*.go", "!$test"]
          list-mode: lax
          deny:
            - { pkg: github.com/dcc-cache/dcc/internal/net/peer, desc: *layers }
            - { pkg: github.com/dcc-cache/dcc/dsm/internal/lrc, desc: *layers }
            - { pkg: net, desc: *layers }
        # The membership knows nothing of pages or documents.
        cluster:
          files: ["${config-path}/cluster/*.go", "${config-path}/cluster/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/cluster/
            - github.com/dcc-cache/dcc/internal/build
            - github.com/dcc-cache/dcc/internal/jsonrecord
            - github.com/dcc-cache/dcc/internal/loop
            - github.com/dcc-cache/dcc/internal/net/
            - github.com/dcc-cache/dcc/internal/safefile
            - github.com/dcc-cache/dcc/internal/text/
            - github.com/dcc-cache/dcc/internal/trouble
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
        # The network packages know nothing of what is built on them.
        net:
          files: ["${config-path}/internal/net/*.go", "${config-path}/internal/net/**/*.go", "!$test"]
          list-mode: lax
          allow:
            - github.com/dcc-cache/dcc/internal/loop
            - github.com/dcc-cache/dcc/internal/net/
            - github.com/dcc-cache/dcc/internal/testkit
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
        # The encoding knows nothing of anything else.
        wire:
          files: ["${config-path}/internal/net/wire/*.go", "!$test"]
          list-mode: lax
          deny:
            - { pkg: github.com/dcc-cache/dcc, desc: *layers }
    gocritic:
      enabled-checks: [initClause]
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
