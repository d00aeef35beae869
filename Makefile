# Settings given once, such as `DATA = /corpora`, go in local.mk.
-include local.mk

PYTHON ?= python3
VENV ?= .venv
# A site may export DATA for something else, so in the environment PITCHSSL_DATA wins.
ifneq ($(filter undefined environment,$(origin DATA)),)
DATA := $(or $(PITCHSSL_DATA),$(DATA),data)
endif
RUNS ?= runs
SWEEP ?= threshold
MEDLEYDB_VERSION ?= 1
BLEED ?= any
PROTOCOL ?= paper song

BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
INSTRUMENTS := clarinet cello double_bass electric_bass violin

quote = '$(subst ','\'',$1)'
option = $(if $2,--$1=$(call quote,$2))
OPTIONS = $(call option,data,$(DATA)) $(call option,test-data,$(TEST_DATA)) $(call option,runs,$(RUNS)) \
	$(call option,recipe,$(RECIPE)) $(call option,config,$(CONFIG)) $(call option,bleed,$(BLEED)) \
	$(call option,medleydb-version,$(MEDLEYDB_VERSION)) $(call option,validation,$(VALIDATION)) \
	$(foreach word,$(ARGS),$(call quote,$(word)))
SEED_OPTION = $(if $(SEEDS),--seeds $(SEEDS))
EXPERIMENT = $(BIN)/python -m pitchssl.studies
SWEEP_OPTIONS = $(call option,instrument,$(INSTR)) $(call option,count,$(COUNT)) \
	$(call option,sweep,$(if $(filter %.yaml %.yml,$(SWEEP)),$(SWEEP),experiments/sweeps/$(SWEEP).yaml))

.PHONY: help install demo test test-all test-gpu quick lint lint-web data clips smoke train compare ladder cross-instrument cross-corpus sweep sweep-local \
	bench bench-notes ablation places scaling bundled $(INSTRUMENTS:%=train-%)

help: ## list these targets
	@sed -n 's/^\([a-z-]*\):.*## /\1\t/p' Makefile | expand -t 18

install: $(INSTALLED) ## make the environment; every other target does so when needed

$(INSTALLED): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

$(VENV)/.peers: $(INSTALLED)
	$(BIN)/python -m pip install --quiet --editable '.[bench]'
	touch $@

demo: $(INSTALLED) ## train on a generated room and score a held-out take
	$(BIN)/pitchssl demo --out $(call quote,$(RUNS)/demo)

PYTEST = $(BIN)/python -m pytest --quiet --numprocesses 2

test: $(INSTALLED) ## run the tests
	$(PYTEST) --dist loadfile --no-loadscope-reorder -m 'not thorough'

test-all: $(INSTALLED) ## run them with their further slow cases, as before a release
	$(PYTEST) --dist loadfile --no-loadscope-reorder

test-gpu: $(INSTALLED) ## train, resume and export on CUDA, and hold the results to the CPU's; skips without it
	PITCHSSL_TEST_DEVICE=cuda $(BIN)/python -m pytest --quiet --capture=no -rs tests/training/test_gpu.py

quick: $(INSTALLED) ## run the tests that need no training, in under a minute
	$(PYTEST) --dist worksteal -m 'not slow'

lint: $(INSTALLED) ## run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-web: ## check the page's types and style; needs Node.js
	cd pitchssl/tracking/web && npx --yes --package typescript@7.1.2 tsc --project jsconfig.json
	cd pitchssl/tracking/web && npx --yes @biomejs/biome@2.6.11 ci --error-on-warnings

data: $(INSTALLED) ## download MDB-stem-synth and MedleyDB's metadata
	$(EXPERIMENT) download $(call option,data,$(DATA))

clips: $(INSTALLED) ## print the table of clips and durations
	$(EXPERIMENT) clips $(OPTIONS)

smoke: $(INSTALLED) ## train, stop, resume and predict on the devices at hand, before you queue a long job
	$(EXPERIMENT) smoke $(call option,launch,$(LAUNCH)) $(OPTIONS)

compare: $(VENV)/.peers ## score the rows and baselines of ROWS=examples/rows.yaml on INSTR=cello, over SEEDS
	$(EXPERIMENT) compare $(call option,instrument,$(INSTR)) $(call option,rows,$(ROWS)) $(OPTIONS) $(SEED_OPTION)

ladder: $(INSTALLED) ## score the steps from literal to paper on INSTR=cello, over SEEDS
	$(EXPERIMENT) ladder $(call option,instrument,$(INSTR)) $(OPTIONS) $(SEED_OPTION)

train: $(INSTALLED) ## train on INSTR=cello, with RECIPE=paper, pure or literal
	$(LAUNCH) $(EXPERIMENT) train $(call option,instrument,$(INSTR)) $(OPTIONS)

# Side by side, runs that each took every core would only get in each other's way.
$(INSTRUMENTS:%=train-%): train-%: $(INSTALLED)
	$(if $(filter -j%,$(MAKEFLAGS)),OMP_NUM_THREADS=1) $(EXPERIMENT) train --instrument=$* $(OPTIONS)

# `clips` comes first, so that missing data stops the job before hours of training.
cross-instrument: clips $(INSTRUMENTS:%=train-%) ## train five models and write the 5x5 matrix
	$(EXPERIMENT) matrix $(OPTIONS)

cross-corpus: $(INSTALLED) ## write the Medley->MDB and MDB->MDB table
	$(EXPERIMENT) cross-corpus $(OPTIONS) --protocol $(PROTOCOL)

sweep: $(INSTALLED) ## create a wandb sweep for INSTR=cello and start an agent
	$(EXPERIMENT) sweep $(SWEEP_OPTIONS) $(OPTIONS)

sweep-local: $(INSTALLED) ## run the same sweep without an account
	$(EXPERIMENT) sweep-local $(SWEEP_OPTIONS) $(OPTIONS)

bench: $(VENV)/.peers ## compare speed, memory and accuracy with other trackers
	$(BIN)/python experiments/benchmark.py $(call option,labelled,$(LABELLED)) $(ARGS)

bench-notes: $(VENV)/.peers ## compare notes with SwiftF0's on LABELLED
	$(BIN)/python experiments/notes.py $(call quote,$(LABELLED))

ablation: $(INSTALLED) ## train with and without EM on three seeds
	$(BIN)/python experiments/ablation.py $(call option,instrument,$(INSTR)) $(OPTIONS) $(SEED_OPTION)

places: $(INSTALLED) ## train and score a model for each place under PLACES
	$(BIN)/python experiments/places.py $(call quote,$(PLACES)) $(call option,runs,$(RUNS)) \
		$(call option,config,$(CONFIG)) $(ARGS)

scaling: $(INSTALLED) ## measure how time and memory grow with the audio
	$(BIN)/python experiments/scaling.py $(ARGS)

bundled: $(INSTALLED) ## rebuild the bundled model (see docs/training.md)
	$(BIN)/python -m experiments.bundled $(ARGS)
