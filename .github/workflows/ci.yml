name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
        with:
          # tests/release runs earlier releases from git.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          # The version that .ci/constraints.txt is made for.
          python-version: "3.11"
      # Some labs run as an ordinary user, and Ubuntu forbids that by default.
      - run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: sudo CORETREE_PYTHON="$(command -v python)" .ci/run
