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
	$(foreach word,$(ARGS),$(call quote,$(word))) $(if $(SEEDS),--seeds $(SEEDS))
INSTRUMENT = $(call option,instrument,$(INSTR))
EXPERIMENT = $(BIN)/python -m pitchssl.studies
SWEEP_OPTIONS = $(INSTRUMENT) $(call option,count,$(COUNT)) \
	$(call option,sweep,$(if $(filter %.yaml %.yml,$(SWEEP)),$(SWEEP),experiments/sweeps/$(SWEEP).yaml))

.PHONY: help install demo test test-all test-gpu quick lint lint-web data clips smoke train compare ladder cross-instrument cross-corpus sweep sweep-local \
	reproduce robustness bench bench-notes bench-certainty bench-training ablation places scaling bundled $(INSTRUMENTS:%=train-%) protocol-paper protocol-song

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
	$(EXPERIMENT) compare $(INSTRUMENT) $(call option,rows,$(ROWS)) $(OPTIONS)

ladder: $(INSTALLED) ## score the steps from literal to sieve on INSTR=cello, over SEEDS
	$(EXPERIMENT) ladder $(INSTRUMENT) $(OPTIONS)

train: $(INSTALLED) ## train the paper's method on INSTR=cello; RECIPE=pure, sieve and anchored are ours
	$(LAUNCH) $(EXPERIMENT) train $(INSTRUMENT) $(OPTIONS)

# Side by side, runs that each took every core would only get in each other's way.
JOB = $(if $(filter -j%,$(MAKEFLAGS)),OMP_NUM_THREADS=1) $(EXPERIMENT)

# `clips` comes first, so that missing data stops the job before hours of training.
$(INSTRUMENTS:%=train-%): train-%: clips
	$(JOB) models --instrument=$* $(OPTIONS)

protocol-paper protocol-song: protocol-%: clips
	$(JOB) cross-corpus $(OPTIONS) --protocol $*

cross-instrument: $(INSTRUMENTS:%=train-%) ## train five models for each of SEEDS, and write the 5x5 matrix
	$(EXPERIMENT) matrix $(OPTIONS)

cross-corpus: $(INSTALLED) ## write the Medley->MDB and MDB->MDB table
	$(EXPERIMENT) cross-corpus $(OPTIONS) --protocol $(PROTOCOL)

reproduce: SEEDS ?= $(if $(filter seed=%,$(ARGS)),,0 1 2)
reproduce: protocol-paper protocol-song $(INSTRUMENTS:%=train-%) ## write every table and figure of the paper on one page
	$(EXPERIMENT) reproduce $(OPTIONS)

robustness: $(if $(ROWS),$(VENV)/.peers,$(INSTALLED)) ## score ROWS on INSTR=cello against bleed, noise and reverberation
	$(EXPERIMENT) robustness $(INSTRUMENT) $(call option,rows,$(or $(ROWS),experiments/rows/robustness.yaml)) $(OPTIONS)

sweep: $(INSTALLED) ## create a wandb sweep for INSTR=cello and start an agent
	$(EXPERIMENT) sweep $(SWEEP_OPTIONS) $(OPTIONS)

sweep-local: $(INSTALLED) ## run the same sweep without an account
	$(EXPERIMENT) sweep-local $(SWEEP_OPTIONS) $(OPTIONS)

bench: $(VENV)/.peers ## compare speed, memory and accuracy with other trackers
	$(BIN)/python experiments/benchmark.py $(call option,labelled,$(LABELLED)) $(ARGS)

bench-notes: $(VENV)/.peers ## compare notes with SwiftF0's on LABELLED
	$(BIN)/python -m experiments.notes $(call quote,$(LABELLED))

bench-certainty: $(INSTALLED) ## measure how well certainty and the review find the pitch errors on LABELLED
	$(BIN)/python experiments/certainty.py $(call quote,$(LABELLED))

bench-training: $(INSTALLED) ## count the operations and copies of an M-step and of an E-step's chunk
	$(BIN)/python experiments/operations.py $(ARGS)

ablation: $(INSTALLED) ## train with and without EM on three seeds, beside plain gates on level
	$(EXPERIMENT) compare $(INSTRUMENT) --rows=experiments/rows/ablation.yaml $(OPTIONS)

places: $(INSTALLED) ## adapt to each place under PLACES, and score the model before and after
	$(EXPERIMENT) compare --rows=experiments/rows/places.yaml $(if $(CONFIG),,--recipe=anchored) \
		$(if $(filter seed=%,$(ARGS)),,--seeds 0) --no-report $(OPTIONS) $(call option,data,$(PLACES))

scaling: $(INSTALLED) ## measure how time and memory grow with the audio
	$(BIN)/python experiments/scaling.py $(ARGS)

bundled: $(INSTALLED) ## rebuild the bundled model (see docs/training.md)
	$(BIN)/python -m experiments.bundled $(ARGS)
