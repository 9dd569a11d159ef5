PYTHON ?= python3
VENV ?= .venv
LOWEST ?= .venv-lowest
BIN := $(VENV)/bin

.PHONY: demo test test-slow examples lowest lint bench peers docs

demo: $(VENV)/.plot
	MPLBACKEND=Agg $(BIN)/python examples/demo.py

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n auto -m slow

examples: $(VENV)/.dev
	MPLBACKEND=Agg $(BIN)/pytest -q examples/test_examples.py

# The tests on the lowest version of each dependency that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install -q uv
	$(LOWEST)/bin/uv pip install -q --python $(LOWEST)/bin/python --resolution lowest-direct -e ".[test]"
	$(LOWEST)/bin/pytest -q $(or $(TESTS),-n auto --dist loadfile)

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

# DOCS passes flags to Sphinx, such as DOCS="-D plot_gallery=0" to skip running the examples.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build $(DOCS) -q -W --keep-going -E docs build/docs

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.plot $(VENV)/.dev $(VENV)/.peers: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
