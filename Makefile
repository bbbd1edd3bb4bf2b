PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test test-long lint

demo: $(READY)
	$(BIN)/didfew run specs/prisons.yaml

test: $(READY)
	$(BIN)/python -m compileall -q didfew  # once, for the many processes that the tests start
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal -m "not long"

test-long: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m long

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	-$(BIN)/python -m compileall -qq -j 0 -x /tests/ .venv/lib  # on all cores, unlike pip
	touch $@

.PHONY: bench
bench: .venv-peers/.installed
	.venv-peers/bin/python -m compileall -q didfew
	.venv-peers/bin/python -m studies.benchmarks

.venv-peers/.installed: pyproject.toml studies/benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --requirement studies/benchmarks/peers.txt --editable .
	touch $@

PAPERS := $(patsubst specs/papers/%.yaml,results/papers/%/simulation.json,$(wildcard specs/papers/*.yaml))

.PHONY: replicate
replicate: $(PAPERS)
	$(BIN)/python -m studies.replication results/papers

results/papers/%/simulation.json: specs/papers/%.yaml $(shell find didfew -name '*.py') | $(READY)
	$(BIN)/didfew simulate $< --quiet --out $(@D)

results/papers/brewer_ar2/simulation.json: results/papers/population.csv

results/papers/population.csv: studies/replication/population.py | $(READY)
	$(BIN)/python -m studies.replication.population $@

.PHONY: calibrate
calibrate: $(READY)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m studies.calibration results/calibration --jobs 2 --page docs/appendix/calibration.md

.PHONY: evidence
evidence: .venv-evidence/.installed
	OPENBLAS_NUM_THREADS=1 .venv-evidence/bin/python -m studies.evidence $(if $(JOBS),--jobs $(JOBS))
	OPENBLAS_NUM_THREADS=1 .venv-evidence/bin/python -m studies.evidence.real_effects $(if $(JOBS),--jobs $(JOBS))
	OPENBLAS_NUM_THREADS=1 .venv-evidence/bin/python -m studies.evidence.semi_synthetic
	.venv-evidence/bin/python -m studies.evidence.report
	.venv-evidence/bin/python -m studies.evidence.event_sizes
	.venv-evidence/bin/python -m studies.evidence.triple_size
	.venv-evidence/bin/python -m studies.evidence.outcomes_size
	.venv-evidence/bin/python -m studies.evidence.false_starts

.venv-evidence/.installed: pyproject.toml studies/evidence/requirements.txt
	$(PYTHON) -m venv .venv-evidence
	.venv-evidence/bin/pip install --quiet --requirement studies/evidence/requirements.txt --editable .
	touch $@
