PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench peers docs

demo: $(VENV)/.base
	$(BIN)/lintree demo

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# BENCH passes flags to asv, such as BENCH="-b sweeps". The figures are stored for HEAD.
bench: $(VENV)/.dev
	$(BIN)/asv machine --yes > /dev/null
	$(BIN)/asv run -E existing:$(BIN)/python --set-commit-hash $$(git rev-parse HEAD) --show-stderr $(BENCH)

peers: $(VENV)/.peers
	$(BIN)/python -m asv_benchmarks.peers
	$(BIN)/python -m asv_benchmarks.imputers

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/docs

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.peers: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
