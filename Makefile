PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install --quiet --no-compile
CONFIGS ?= paper equal-size
# Many tests wait on pipes and processes, so this is one more than two cores.
TEST_PROCESSES ?= 3

# Modules are byte-compiled as they are first imported. Many images forbid that, which more than
# doubles the start-up of every process.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install test quick spectra histories lint docs figures bench

install: $(VENV)/.installed-sklearn

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n $(TEST_PROCESSES) --dist worksteal

# A sample of the tests, for the edit loop.
quick: $(VENV)/.installed-dev
	$(BIN)/pytest -n $(TEST_PROCESSES) --dist worksteal --quick

# The long run of the test for every spectrum.
spectra: $(VENV)/.installed-dev
	PYTHONPATH=tests $(BIN)/python tests/decomposition/spectra.py $(CASES)

# The long runs of the tests for every history: 2,000 of streams, and 200 of commands.
histories: $(VENV)/.installed-dev
	$(BIN)/python tests/histories/streams.py
	$(BIN)/python tests/histories/commands.py

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site. Any warning is an error.
docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs docs/_build

# From DUMP=... if it is given, else from the corpus in data/bow, else from a synthetic corpus.
figures: $(VENV)/.installed-sklearn
	$(BIN)/streamsvd reproduce $(DUMP) $(addprefix --config ,$(CONFIGS))

# BENCH=... names some of the benchmarks. DATA=... is the folder of real data.
bench: $(VENV)/.installed-bench
	$(BIN)/python scripts/bench.py $(BENCH) $(addprefix --data ,$(DATA))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --editable ".[$*]"
	touch $@
