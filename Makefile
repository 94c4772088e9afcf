PYTHON ?= python3
BIN := .venv/bin
R_LIBRARY := $(CURDIR)/.venv/R

.PHONY: demo test lint vignettes reference oldest validate simulate bench

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

oldest:
	$(PYTHON) -m venv --clear .venv/oldest
	sed -nE 's/.*"([a-z-]+)(\[[a-z,]+\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml | grep -v setuptools > .venv/oldest/pins
	.venv/oldest/bin/pip install --quiet --constraint .venv/oldest/pins --editable ".[dev]" "pyarrow<18"
	OPENBLAS_NUM_THREADS=1 .venv/oldest/bin/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

vignettes: .venv/installed-dev
	$(BIN)/python vignettes/run.py $(VIGNETTES)

reference: .venv/installed-dev
	$(BIN)/python docs/build_reference.py

validate: .venv/installed-dev
	bash validation/install.sh $(BIN)/python $(R_LIBRARY)
	R_LIBS="$(R_LIBRARY):$$R_LIBS" $(BIN)/python -m validation $(VALIDATE)

simulate: .venv/installed-dev
	$(BIN)/python -m validation.inference
	$(BIN)/python -m validation.selected
	$(BIN)/python -m validation.small_samples
	$(BIN)/python -m validation.family_coverage
	R_LIBS="$(R_LIBRARY):$$R_LIBS" $(BIN)/python -m validation.prediction
	$(BIN)/python -m validation.mixtures
	$(BIN)/python -m validation.mixed
	$(BIN)/python -m validation.generalized_mixed
	$(BIN)/python -m validation.shadow
	$(BIN)/python -m validation.selection
	$(BIN)/python -m validation.segments
	$(BIN)/python -m validation.algorithms
	$(BIN)/python -m validation.convergence

bench: .venv/installed-dev
	R_LIBS="$(R_LIBRARY):$$R_LIBS" $(BIN)/python -m benchmarks.paths
	R_LIBS="$(R_LIBRARY):$$R_LIBS" $(BIN)/python -m benchmarks.paths --folds 10
	$(BIN)/python -m benchmarks.families
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.formula
	$(BIN)/python -m benchmarks.summary
	$(BIN)/python -m benchmarks.mixture
	$(BIN)/python -m benchmarks.mixed
	$(BIN)/python -m benchmarks.shadow
	$(BIN)/python -m benchmarks.pursuit
	$(BIN)/python -m benchmarks.graph
	$(BIN)/python -m benchmarks.stepwise
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python -m benchmarks.memory
	$(BIN)/python -m benchmarks.interrupt
	$(BIN)/python -m benchmarks.cluster

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
