name: CI

on:
  push:
    branches: [main]
  pull_request:

jobs:
  check:
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 60
    env:
      ERICKSEN_CACHE: /opt/ericksen
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends ca-certificates git python3 zstd
      - uses: actions/checkout@v4
      - uses: actions/cache@v4
        with:
          # Compiled kernels are left out, since they are tuned to the runner's processor.
          path: |
            /opt/ericksen/*/done
            /opt/ericksen/*/wheels
            /opt/ericksen/*/venv/[!.]*
          key: debian12-${{ hashFiles('environment/*.txt', 'environment/install.sh') }}
      # With the cache, this only installs the system packages.
      - run: ./run true
      - run: bash .ci/run
