version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    errcheck:
      # Their only errors are those of the writer, which a later Flush or Close
      # reports, or which cannot be reported anywhere, as for standard error.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        # Closing what was only read, or what only received, loses nothing.
        - (*github.com/kehai/kehai/feed/subscriber.Subscriber).Close
        - (*github.com/kehai/kehai/internal/orderfile.Reader).Close
    nolintlint:
      require-explanation: true
      require-specific: true

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
