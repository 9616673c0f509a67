name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    container:
      image: debian:bookworm  # for python3-phcpy and Python 3.11
      options: --init --cap-add SYS_ADMIN  # Slurm runs under a host name of its own
    steps:
      - run: apt-get update && apt-get install --yes git make python3-venv
      - uses: actions/checkout@v4
      - run: bash .ci/run
      - run: make test-slow
