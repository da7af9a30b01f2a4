# Each target sets up what it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: leaderboard test lint examples lessons benchmark

leaderboard: .venv/has-rl
	$(BIN)/kobold leaderboard

test: .venv/has-dev .venv/bettermdptools
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@# import-linter reads one folder, so it is shown the three as they are installed.
	rm -rf build/layers && mkdir -p build/layers
	cp -R kobold_gym build/layers && cp -R agents baselines build/layers/kobold_gym
	cd build/layers && $(abspath $(BIN))/lint-imports ../../pyproject.toml --no-cache --no-logo

examples: build/examples/installed
	build/examples/bin/pytest tests/examples

lessons: .venv/has-lessons
	PATH="$(abspath $(BIN)):$$PATH" jupyter notebook lessons

benchmark: .venv/has-dev
	for name in speed environments twins scoring; do $(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or newer is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing kobold-gym[$*] into .venv; the first time takes a few minutes."
	$(INSTALL) '.[$*]'
	touch $@

# A peer for the tests. It asks for NumPy 1, but its planner needs only what is installed.
.venv/bettermdptools: | .venv/has-dev
	$(BIN)/python -m pip install --quiet --no-deps bettermdptools==0.9.0
	touch $@

# Tianshou needs an older filelock than constraints.txt has, so it stays out of .venv.
build/examples/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing kobold-gym[examples] into build/examples; the first time takes a few minutes."
	$(BIN)/python -m venv build/examples
	grep -v '^filelock==' constraints.txt > build/examples/constraints.txt
	build/examples/bin/python -m pip install --quiet --constraint build/examples/constraints.txt \
		--editable '.[examples]' hypothesis pytest
	touch $@
