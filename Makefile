# Each target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
BIN := $(VENV)/bin
export PATH := $(abspath $(BIN)):$(PATH)
# pip is told not to compile, so each module's bytecode must be kept from its first import.
unexport PYTHONDONTWRITEBYTECODE
# Two workers with threads of their own for linear algebra would slow each other tenfold.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: demo test lint soak bench constraints clean

demo: $(VENV)/.has-product
	$(BIN)/amagumo demo

test: $(VENV)/.has-dev
	$(PYTEST)

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: $(VENV)/.has-dev
	$(PYTEST) -m soak

bench: $(VENV)/.has-dev
	$(BIN)/python -m benchmarks $(ONLY)

constraints: $(VENV)/.has-dev
	echo '# The tested versions, for CI and the image. `make constraints` writes this file.' > constraints.txt
	$(BIN)/pip freeze --exclude-editable >> constraints.txt

clean:
	rm -rf $(VENV) amagumo-demo build dist

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(VENV)/.has-dev: pyproject.toml $(CONSTRAINTS) | $(BIN)/pip
	$(BIN)/pip install --quiet --no-compile $(addprefix --constraint ,$(CONSTRAINTS)) --editable '.[dev]'
	touch $@
