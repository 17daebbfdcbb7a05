PYTHON ?= python3
BIN := .venv/bin
# The test tools are compiled on first use, which must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs notebooks bench baselines

demo: .venv/.installed
	$(BIN)/phylink run ofdm --out results/ofdm

# The two settings let glibc reuse large arrays' memory, where it would return it to the system each time.
test: .venv/.installed-dev
	MALLOC_TRIM_THRESHOLD_=268435456 MALLOC_MMAP_THRESHOLD_=33554432 $(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/python docs/generate.py
	$(BIN)/mkdocs build --strict

notebooks: .venv/.installed-dev
	$(BIN)/python -m tests.product.notebooks

bench: .venv/.installed-dev
	for name in theory link waits rare_events audit data sweep coverage surveys enrolments trackers search rankings; do $(BIN)/python -m benchmarks.$$name || exit 1; done

# DATA is a clone of iVANET-PolyU/CSI_IPS_2020-21.
baselines: .venv/.installed-dev
	$(BIN)/python -m benchmarks.baselines $(DATA)
	$(BIN)/python docs/generate.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 14) or sys.exit("phylink needs Python 3.11 to 3.13: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/.installed
