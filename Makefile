# Every target sets up what it needs, in a virtual environment of its own making.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-fast lint docs notebooks bench accuracy reliability trial rigs avr cortex fuzz test-lowest test-newest clean

demo: $(VENV)/.base
	$(BIN)/wlq demo --example heater --output build/demo
	@echo
	$(BIN)/wlq demo --example solar --output build/demo
	@echo
	$(BIN)/wlq demo $(ARGS)

test: $(VENV)/.with-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4

test-fast: $(VENV)/.with-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 -m "not slow"

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	$(BIN)/sphinx-build -q -E -W --keep-going -b html docs docs/_build/html

notebooks: $(VENV)/.with-notebooks
	$(BIN)/python scripts/run_notebooks.py $(ARGS)

# These two variables pin OpenBLAS to a slow kernel on some machines.
bench: $(VENV)/.with-bench
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python benchmarks/speed.py $(ARGS)

accuracy: $(VENV)/.with-bench
	$(BIN)/python benchmarks/accuracy.py $(ARGS)

reliability: $(VENV)/.base
	$(BIN)/python benchmarks/radius_coverage.py $(ARGS)
	$(BIN)/python benchmarks/limit_crossings.py $(ARGS)

trial: $(VENV)/.base
	$(BIN)/python benchmarks/measured_logs.py $(ARGS)

rigs: $(VENV)/.with-bench
	$(BIN)/python benchmarks/processes.py
	$(BIN)/python benchmarks/preview.py
	$(BIN)/python benchmarks/nonlinear.py
	$(BIN)/python benchmarks/single_steps.py
	$(BIN)/python benchmarks/bad_logs.py
	$(BIN)/python benchmarks/autotuning.py
	$(BIN)/python benchmarks/changes.py
	$(BIN)/python benchmarks/rig_trial.py $(ARGS)
	$(BIN)/python benchmarks/heater.py

# This needs gcc-avr, avr-libc, arduino-core-avr and simavr.
avr: $(VENV)/.base
	$(BIN)/python benchmarks/avr.py
	$(BIN)/python benchmarks/sketch.py

# This needs gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm.
cortex: $(VENV)/.with-bench
	$(BIN)/python benchmarks/cortex.py

fuzz: $(VENV)/.with-fuzz
	for kind in tables plants designs; do \
		$(BIN)/python scripts/fuzz.py $$kind -max_total_time=120 $(ARGS) || exit; \
	done

# The lowest versions have wheels for Python 3.11 and 3.12.
test-lowest:
	$(PYTHON) -m venv $(VENV)-lowest
	$(PYTHON) scripts/lowest_versions.py > $(VENV)-lowest/constraints.txt
	$(VENV)-lowest/bin/python -m pip install -q -c $(VENV)-lowest/constraints.txt -e ".[dev]"
	$(VENV)-lowest/bin/python -m pytest -q

NEWEST ?= python3.14
test-newest:
	$(NEWEST) -m venv $(VENV)-newest
	$(VENV)-newest/bin/python -m pip install -q --upgrade --upgrade-strategy eager -e ".[dev]"
	$(VENV)-newest/bin/python -m pytest -q -n auto --maxprocesses 4

clean:
	rm -rf $(VENV) $(VENV)-lowest $(VENV)-newest docs/_build build dist

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.with-%: $(VENV)/.base
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
