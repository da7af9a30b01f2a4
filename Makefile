# Each target sets up what it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The tests start many processes, each of which would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

LESSONS := $(addprefix build/,$(wildcard lessons/*.ipynb))
PACKAGE := $(shell find kobold_gym agents baselines -type f -not -path '*/__pycache__/*')

# What `make compatibility` runs: a quick test or two of the work that each dependency does.
OTHER_PYTHONS ?= 3.12 3.13
CORE_TESTS := \
	tests/test_reference.py::test_named_models \
	tests/test_families.py \
	tests/envs/test_conventions.py \
	tests/envs/test_spec.py \
	tests/envs/test_environments.py::test_gymnasiums_checker_passes_with_no_warning \
	tests/scoring/test_evaluate.py::test_any_policy_agrees_with_a_dense_solve \
	tests/files/test_library_formats.py \
	tests/plots/test_plots.py::test_each_cell_of_a_map_lies_on_its_own_game \
	tests/plots/test_plots.py::test_a_forest_draws_every_move_once_and_no_lines_cross \
	tests/baselines/cli/test_cli_solve.py::test_json_is_one_object_with_the_value_known_in_closed_form \
	tests/baselines/leaderboard/test_leaderboard.py::test_the_figures_of_a_row \
	tests/baselines/leaderboard/test_leaderboard.py::test_agents_may_be_listed_in_several_flags \
	tests/baselines/leaderboard/test_ending.py::test_logs_are_flushed_and_exit_handlers_run \
	tests/baselines/leaderboard/test_report.py::test_names_stay_text_in_markdown_and_csv
EXTRA_TESTS := \
	tests/sb3/test_vec_env.py \
	tests/offline/test_record.py::test_the_environment_comes_back_with_its_game_and_view \
	tests/render/test_render_modes.py::test_record_video_writes_the_episode \
	tests/baselines/leaderboard/test_cluster.py::test_a_worker_with_other_code_or_releases_gives_no_score
TEST_TOOLS := dimod hypothesis networkx pytest

# What `make quick` runs: the core tests, and the quickest tests that hold each layer to its definition.
TESTS := $(CORE_TESTS) \
	tests/test_docs.py::test_the_public_names_and_signatures_are_the_stored_ones \
	tests/test_model.py \
	tests/test_observations.py \
	tests/exact/test_solve.py \
	tests/exact/test_storage.py \
	tests/scoring/test_diagnose.py \
	tests/files/test_file_formats.py \
	tests/baselines/leaderboard/test_ranking.py \
	tests/agents/test_published_agents.py \
	tests/released

.PHONY: leaderboard quick test lint docs public-names examples jax old-gym lessons benchmark compatibility oldest

leaderboard: .venv/has-rl
	$(BIN)/kobold leaderboard --out results/leaderboard

quick: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pytest --quiet --exitfirst --numprocesses 2 --dist worksteal $(TESTS)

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

docs: .venv/has-docs $(LESSONS)
	$(BIN)/python docs/site/make_site.py

public-names: .venv/has-dev
	$(BIN)/python tests/public_names.py

examples: build/examples/installed
	build/examples/bin/pytest tests/examples

jax: build/jax/installed
	build/jax/bin/pytest --numprocesses 2 --dist worksteal tests/in_jax

old-gym: .venv/has-dev build/old-gym/installed
	KOBOLD_OLD_PYTHON=$(abspath build/old-gym/bin/python) $(BIN)/pytest --numprocesses 2 tests/old_gym

lessons: .venv/has-lessons
	PATH="$(abspath $(BIN)):$$PATH" jupyter notebook lessons

benchmark: .venv/has-benchmarks
	for name in speed environments twins scoring; do $(BIN)/python benchmarks/$$name.py || exit; done

compatibility: oldest $(addprefix python-,$(OTHER_PYTHONS))

# The lower bounds in pyproject.toml become exact pins. torch has no bound, so it keeps its usual pin.
oldest:
	python3.11 -m venv --clear build/$@
	sed -E 's/\[[a-z0-9,]+\]//' pyproject.toml | grep -oE '[a-z0-9-]+>=[0-9.]+' | grep -v setuptools \
		| sed 's/>=/==/' > build/$@/pins.txt
	grep '^torch==' constraints.txt >> build/$@/pins.txt
	build/$@/bin/python -m pip install --quiet --no-compile --constraint build/$@/pins.txt \
		--editable '.[rl,cluster,offline,video]' $(TEST_TOOLS)
	NUMBA_CACHE_DIR=$(abspath build/$@/kernels) build/$@/bin/pytest $(CORE_TESTS) $(EXTRA_TESTS)

# Another Python, with no extra and the newest releases that pyproject.toml allows.
python-%:
	python$* -m venv --clear build/$@
	build/$@/bin/python -m pip install --quiet --no-compile --editable . $(TEST_TOOLS)
	NUMBA_CACHE_DIR=$(abspath build/$@/kernels) build/$@/bin/pytest $(CORE_TESTS)

# `make test` leaves these behind too. A lesson writes files, so it runs in a folder of its own.
build/lessons/%.ipynb: lessons/%.ipynb $(PACKAGE) constraints.txt | .venv/has-docs
	rm -rf $@.running && mkdir -p $@.running && cp $< $@.running
	env -u MPLBACKEND $(BIN)/jupyter-execute --inplace $@.running/$(<F)
	mv $@.running/$(<F) $@ && rm -rf $@.running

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

# gymnax needs an older Gymnasium than constraints.txt has, so JAX stays out of .venv too.
build/jax/installed: pyproject.toml constraints.txt
	@echo "Installing kobold-gym[jax] into build/jax; the first time takes a minute."
	$(PYTHON) -m venv build/jax
	grep -v '^gymnasium==' constraints.txt > build/jax/constraints.txt
	build/jax/bin/python -m pip install --quiet --constraint build/jax/constraints.txt \
		--editable '.[jax]' hypothesis pytest pytest-xdist
	touch $@

# A user's environment for `kobold check --python`, with libraries that we cannot be installed beside.
build/old-gym/installed: constraints.txt
	@echo "Installing torch, NumPy 1 and old Gym into build/old-gym; the first time takes a minute."
	$(PYTHON) -m venv build/old-gym
	grep -vE '^(gymnasium|numpy)==' constraints.txt > build/old-gym/constraints.txt
	build/old-gym/bin/python -m pip install --quiet --constraint build/old-gym/constraints.txt \
		torch numpy==1.23.5 gym==0.25.2 gymnasium==0.29.1
	touch $@
