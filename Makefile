# Every target sets up its own virtual environment. Choose the interpreter with PYTHON=.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow lint docs calibrate benchmark

demo: $(VENV)/.core
	$(BIN)/quantilezoo fit ordinal dataset:anes96 "PID ~ age + educ + income" \
		--quantile 0.25 0.5 0.75 --seed 1

test: $(VENV)/.test
	$(BIN)/pytest -q -r fEs -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test-slow: $(VENV)/.test
	$(BIN)/pytest -q -r fEs -n auto --maxprocesses 4 -m slow

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs . site

calibrate: $(VENV)/.core
	$(BIN)/python -m validation.calibration

benchmark: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks $(if $(DATA),--data $(DATA)) $(if $(RELEASED),--released $(RELEASED))

# Debian's Python lacks ensurepip. The system's pip can then install into the environment.
$(BIN)/python:
	$(PYTHON) -m venv $(VENV) >/dev/null 2>&1 || { $(PYTHON) -m venv --clear --without-pip $(VENV) \
		&& $(PYTHON) -m pip --python $(BIN)/python install -q pip; }

$(VENV)/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
