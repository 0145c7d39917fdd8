name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - {python: "3.11", target: test}
          - {python: "3.14", target: test}
          - {python: "3.11", target: test-lowest}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: requirements/dev.txt
      - name: Install Workbench, an independent reader of our surface files
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends connectome-workbench
      - run: make ${{ matrix.target }}

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - name: Build the image, and hold it under 1.2 GB
        run: |
          docker build --build-arg REVISION="$GITHUB_SHA" --tag fpca-bids .
          test "$(docker image inspect --format '{{.Size}}' fpca-bids)" -lt 1200000000
      - name: Run the demo under Docker, with no network, home or writable root
        run: |
          mkdir "$RUNNER_TEMP/docker"
          docker run --rm --network none --read-only --tmpfs /tmp --user "$(id -u):$(id -g)" \
            --volume "$RUNNER_TEMP/docker:/out" --entrypoint fpca-bids-demo fpca-bids /out
          test -s "$RUNNER_TEMP/docker/results/group.html"
      - name: Install Apptainer
        run: |
          sudo add-apt-repository --yes ppa:apptainer/ppa
          sudo apt-get install --yes apptainer
      - name: Run the demo under Apptainer
        run: |
          mkdir "$RUNNER_TEMP/apptainer"
          docker save --output "$RUNNER_TEMP/fpca-bids.tar" fpca-bids
          apptainer build fpca-bids.sif "docker-archive:$RUNNER_TEMP/fpca-bids.tar"
          apptainer exec --cleanenv --no-home --bind "$RUNNER_TEMP/apptainer:/out" \
            fpca-bids.sif fpca-bids-demo /out
          test -s "$RUNNER_TEMP/apptainer/results/group.html"
