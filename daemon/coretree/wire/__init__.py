"""What routers say to each other and to hosts, as bytes. docs/internals/wire-format.md is the specification."""
