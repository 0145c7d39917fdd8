PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
LOWEST := build/lowest

.PHONY: help demo test test-lowest lint docs deployment bench generated graph pictures pins

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 16

$(READY): pyproject.toml requirements/dev.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --requirement requirements/dev.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

demo: $(READY) ## Simulate a small study, run every analysis and print the report's path
	$(BIN)/fpca-bids-demo demo

test: lint docs ## Lint, types, import layers, the manual and tests
	$(call run-tests,$(BIN))

run-tests = OMP_NUM_THREADS=1 $(1)/pytest --quiet --numprocesses auto --dist loadfile

# The development tools come second, in their newest versions: only the package's bounds are on trial.
test-lowest: $(READY) ## Test with the lowest versions that pyproject.toml allows
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST) --resolution lowest-direct --editable .
	$(BIN)/uv pip freeze --quiet --python $(LOWEST) --exclude-editable >$(LOWEST)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/lowest.txt --editable '.[dev]'
	$(call run-tests,$(LOWEST)/bin)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/bosh validate workflows/boutiques.json
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/check-jsonschema --builtin-schema vendor.citation-file-format CITATION.cff
	$(if $(wildcard $(BIN)/shellcheck),$(BIN)/shellcheck .ci/run workflows/slurm/*.sh,@echo "ShellCheck has no wheel for this machine.")

docs: $(READY) ## Build the manual in build/docs; any warning fails
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

deployment: $(READY) ## Try the last commit as an image, on Slurm and installed; needs root on Debian
	$(BIN)/pytest --verbose --capture=no scripts/deployment

# Where these variables are set, they hold OpenBLAS to the kernels of an older processor.
bench: $(READY) ## Time everything beside its baseline
	$(BIN)/python -m pip install --quiet --requirement requirements/bench.txt
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m benchmarks

generated: $(READY) ## Rewrite the files that derive from the options and outputs
	$(BIN)/python -m scripts.generate

graph: $(READY) ## Redraw workflows/graph.svg; needs Graphviz
	$(BIN)/python -m scripts.draw_graph

pictures: $(READY) ## Redraw the manual's pictures from simulated data; needs Chromium
	$(BIN)/python -m scripts.pictures

pins: $(READY) ## Pin the requirements again, keeping the pins that still fit
	$(COMPILE) pyproject.toml --output-file requirements/run.txt
	$(COMPILE) pyproject.toml --extra dev --constraint requirements/run.txt --output-file requirements/dev.txt
	$(COMPILE) pyproject.toml --extra bench --constraint requirements/dev.txt --output-file requirements/bench.txt

COMPILE = $(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-annotate --custom-compile-command 'make pins'
