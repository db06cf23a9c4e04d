PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --quiet --disable-pip-version-check install --constraint constraints.txt
LONG := $(BIN)/pytest -m long -s
LOWEST := build/lowest
# Between them these use every dependency.
LOWEST_TESTS ?= tests/test_formats.py tests/hil \
	$(patsubst %,tests/flight/%.py,test_messages test_isolation node/test_node) \
	$(patsubst %,tests/ground_sim/%,sim/scenario astro od ops/flights/test_run.py ops/campaign)

.PHONY: run test lint tools docs tutorial compile format lowest versions bench speed paper worlds flight designs \
	budgets predictions accuracy fuzz kills floods survival arm network clean

run: .venv/.run  ## Fly `near` as four processes.
	$(BIN)/dronav run near

test: .venv/.dev  ## All that CI checks.
	$(MAKE) --no-print-directory -j2 compile tools lint
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

tools:  ## A browser for the tests of the pages, and what the C example links to.
	.ci/tools

docs: .venv/.dev  ## Renew the parts of the manual that are generated from declarations.
	$(BIN)/python -m tests.docs.reference

tutorial: .venv/.dev  ## The tutorial and the README as written, from a wheel and from a git URL.
	$(LONG) tests/docs/test_as_written.py

compile: .venv/.dev
	$(BIN)/dronav-flight --compile

format: .venv/.dev
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

lowest: $(LOWEST)/.dev  ## Tests with each dependency at its lower bound, in a venv of their own.
	$(LOWEST)/bin/dronav-flight --compile
	$(LOWEST)/bin/pytest $(LOWEST_TESTS)

versions:  ## Renew constraints.txt with the newest releases that pyproject.toml allows.
	$(PYTHON) -m venv --clear build/uv
	build/uv/bin/python -m pip --quiet --disable-pip-version-check install uv
	build/uv/bin/uv pip compile pyproject.toml --quiet --upgrade --all-extras --universal \
		--python-version 3.11 --no-annotate --custom-compile-command 'make versions' \
		--output-file constraints.txt

bench: .venv/.bench  ## Speed and memory beside the targets; ONLY=kernels picks a section.
	$(BIN)/python -m tests.benchmarks $(ONLY)

speed: .venv/.bench  ## Whole flights beside release 1, and a cycle beside peers; ONLY=cycle picks one.
	$(BIN)/python -m compileall -q flight ground_sim hil
	$(BIN)/python -m tests.benchmarks --speed $(ONLY)

paper worlds: .venv/.dev  ## The paper's table and figures; the stressed and clocks worlds.
	$(BIN)/python -m tests.studies.paper $@ --out runs/$@

flight: .venv/.dev  ## The flight-like cases of ../shared, and 20 seeds of the flight scenarios.
	$(LONG) tests/ground_sim/od tests/ground_sim/analysis/smoother
	$(BIN)/python -m tests.studies.paper $@ --out runs/$@

designs: .venv/.dev  ## Designs from 2020 to 2035, and 20 seeds of the NRHO and halo scenarios.
	$(LONG) tests/ground_sim/design tests/flight/core/test_consider.py
	for name in nrho halo; do \
		$(BIN)/dronav campaign $$name --sweep filter.name=joint,differential --out runs/$$name && \
		$(BIN)/dronav campaign $$name-flight --out runs/$$name-flight || exit; \
	done

budgets: .venv/.dev .venv/.bench  ## The error budget beside flights and campaigns.
	$(LONG) tests/ground_sim/analysis/budget
	$(BIN)/python -m tests.benchmarks $@

predictions: .venv/.dev  ## Predictions of the flight scenarios against the truth, on 20 seeds.
	$(LONG) tests/ground_sim/analysis/guidance

accuracy: .venv/.dev  ## Full-length runs of near, far and faults on seeds 1 to 5.
	$(LONG) tests/ground_sim/analysis/test_accuracy.py

fuzz: .venv/.dev  ## Damaged frames and snapshots, and hard updates, with bounds checks on.
	NUMBA_BOUNDSCHECK=1 $(LONG) tests/flight/test_fuzz.py tests/flight/core/test_filters.py \
		tests/flight/recording/test_damaged_snapshots.py

kills: .venv/.dev  ## Kill the real node twenty times.
	$(LONG) tests/flight/node/test_restarts.py

floods: .venv/.dev  ## The real node, and peers that send too much in every way.
	$(LONG) tests/flight/node/test_peers.py

survival: .venv/.dev  ## Runs through kills, cuts, stalls and an operator's commands.
	$(LONG) tests/ground_sim/ops/flights/test_survival.py

arm network: .venv/.run  ## The bundle under QEMU; SSH and a cut link. On Debian, as root.
	$(BIN)/python -m tests.trials.$@ build/$@

clean:
	rm -rf .venv build dist .*_cache .hypothesis

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[$*]'
	touch $@ .venv/.run

$(LOWEST)/.dev: pyproject.toml tests/trials/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m tests.trials.lowest > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip --quiet --disable-pip-version-check install \
		--constraint $(LOWEST)/pins.txt --editable '.[dev]'
	touch $@
