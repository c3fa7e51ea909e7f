PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
# CellRank needs an older NumPy and SciPy than we would get, so it has an environment of its own.
ECOSYSTEM ?= .venv-ecosystem
NEWEST ?= .venv-newest

PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal
FILE_TESTS := read formats choosing time_labels label_columns normalization counts cytometry \
	longitudes several_files sample_sheets replicates outputs own_data storage biology \
	identities known_times velocities responses doses terminal_states report

EXPERIMENTS := $(basename $(notdir $(wildcard experiments/*.yaml)))

.PHONY: $(EXPERIMENTS) tables figures leaderboard dashboard smoke repeat score
.PHONY: run help test test-slow test-gpu test-newest test-ecosystem test-slurm lint docs check-wheel
.PHONY: bench bench-fit bench-fates bench-biology bench-designs bench-knowledge bench-warnings
.PHONY: bench-responses constants picture readings install clean

run: $(INSTALLED)  ## the main job; add overrides with ARGS="dataset=arch"
	$(BIN)/python run.py dataset=spiral model=ctot_ode $(ARGS)

help:  ## this list
	@sed -n 's/^\([a-z-]*\):.*## /\1|/p' Makefile | awk -F'|' '{printf "%-15s %s\n", $$1, $$2}'
	@printf '\nEach table or figure is a target too, and so are tables and figures:\n'
	@echo $(EXPERIMENTS) | fold -s -w 100

test: $(INSTALLED)  ## the quick tests, which need no data and no network; choose some with ARGS="-k wandb"
	$(BIN)/python -m pytest $(PARALLEL) -m "not slow" $(ARGS)

test-slow: $(INSTALLED)  ## accuracy, released examples, and the real data in CTOTFLOW_DATA
	$(BIN)/python -m pytest $(PARALLEL) -m slow $(ARGS)

test-gpu: $(INSTALLED)  ## every model on a GPU, against the CPU; skipped without a GPU
	$(BIN)/python -m pytest tests/test_gpu.py $(ARGS)

test-newest: $(NEWEST)/.installed  ## users' files, on the newest Python here and the newest libraries
	$(NEWEST)/bin/python -m pytest $(PARALLEL) $(FILE_TESTS:%=tests/test_%.py) $(ARGS)

test-ecosystem: $(INSTALLED) $(ECOSYSTEM)/.installed  ## our output in scanpy, scVelo and CellRank
	CTOTFLOW_ECOSYSTEM=$(ECOSYSTEM) $(BIN)/python -m pytest tests/test_ecosystem.py \
		tests/test_known_truth.py::test_each_baseline_recovers_a_simple_lineage $(ARGS)

test-slurm: $(INSTALLED)  ## sweeps on a real Slurm of one node; needs root, slurm-wlm and munge
	$(BIN)/python scripts/test_slurm.py

lint: $(INSTALLED)  ## ruff, mypy, and the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(INSTALLED)  ## the site, in outputs/site; a broken link fails it
	$(BIN)/mkdocs build

check-wheel: $(INSTALLED)  ## install from a wheel and from a git URL, and run outside the checkout
	$(BIN)/python -m scripts.check_install

# Finished runs are skipped. Try ARGS=--force, ARGS=logger=wandb or ARGS=hydra/launcher=submitit_slurm.
$(EXPERIMENTS) tables figures: $(INSTALLED)
	$(BIN)/ctotflow table $@ $(ARGS)

leaderboard: $(INSTALLED)  ## rank all methods from stored runs; enter your own with ARGS="--add NAME"
	$(BIN)/ctotflow leaderboard $(ARGS)

dashboard: $(INSTALLED)  ## save the wandb workspace; ARGS="logger.entity=TEAM logger.project=NAME"
	$(BIN)/ctotflow dashboard $(ARGS)

smoke: $(INSTALLED)  ## every experiment's definition, in minutes
	rm -rf outputs/smoke
	$(BIN)/ctotflow table all budget=smoke $(ARGS)

repeat: $(INSTALLED)  ## does the code still give a sample of the stored runs?
	$(BIN)/python -m scripts.repeat

score: $(INSTALLED)  ## each target of ctot_auto on one data seed, from the code as it is now
	$(BIN)/python -m scripts.score

bench: $(INSTALLED)  ## speed against a plain script; wants a quiet machine
	$(BIN)/python -m scripts.bench $(ARGS)

bench-fit: $(INSTALLED)  ## the cost of ctot_auto, and of large files; wants a quiet machine
	$(BIN)/python -m scripts.bench_fit

bench-fates: $(INSTALLED)  ## fate probabilities against naive baselines
	$(BIN)/python -m scripts.bench_fates

bench-biology: $(INSTALLED) $(ECOSYSTEM)/.installed  ## the cost of the analyses; wants a quiet machine
	CTOTFLOW_ECOSYSTEM=$(ECOSYSTEM) $(BIN)/python -m scripts.bench_biology

bench-designs: $(INSTALLED)  ## lags, shares, genes and trends with replicates, against known truth
	$(BIN)/python -m scripts.bench_designs $(ARGS)

bench-responses: $(INSTALLED)  ## responses, lags and EC50s, against known truth
	$(BIN)/python -m scripts.bench_responses $(ARGS)

bench-knowledge: $(INSTALLED)  ## forecasts, velocities and clones, on simulations
	$(BIN)/python -m scripts.bench_knowledge $(ARGS)

bench-warnings: $(INSTALLED)  ## how well each warning tells good fits from bad, on real series
	$(BIN)/python -m scripts.bench_warnings

constants: $(INSTALLED)  ## do the constants of ctot_auto generalise to a series that was left out?
	$(BIN)/python -m scripts.constants

picture: $(INSTALLED)  ## the pictures in the README and the tutorial
	$(BIN)/python -m scripts.picture

readings: $(INSTALLED)  ## other interpretations of the paper, on the real data
	$(BIN)/python -m scripts.readings

install: $(INSTALLED)  ## make .venv, with the project and its tools

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python scripts/install.py
	touch $@

$(NEWEST)/.installed: pyproject.toml
	$(PYTHON) scripts/install_newest.py $(NEWEST)
	touch $@

$(ECOSYSTEM)/.installed:
	$(PYTHON) -m venv $(ECOSYSTEM)
	$(ECOSYSTEM)/bin/pip install --quiet --no-compile scvelo cellrank moscot 'numpy<2.3'
	touch $@

clean:  ## drop compiled kernels and the caches of tools
	find ctotflow scripts tests -name __pycache__ -prune -exec rm -r {} +
	rm -rf .mypy_cache .pytest_cache .ruff_cache
