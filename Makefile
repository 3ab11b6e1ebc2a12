setting = $(shell sed -n 's/^$(1) *= *//p' settings.ini)
LIB := $(call setting,lib_path)
NBS := $(call setting,nbs_path)

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

STUDIES := $(patsubst benchmarks/%_study.py,%-study,$(wildcard benchmarks/*_study.py))

.PHONY: demo test lint check-export export refresh docs table1 false-alarms benchmark $(STUDIES)

demo: $(VENV)/.run
	@mkdir -p build
	@$(BIN)/python -c "import ploop; ploop.datasets.schools().to_csv('build/synthetic_schools.csv', index=False)"
	@echo "A synthetic trial of 22 pairs of schools:"
	$(BIN)/ploop build/synthetic_schools.csv --outcome pass_rate --treatment treated --pair pair \
	    --covariates pretest school_type

# Three workers keep two cores busy, since each spends some time waiting on a notebook's kernel.
test: lint check-export
	$(BIN)/pytest -n 3

lint: $(VENV)/.dev
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy

check-export: $(VENV)/.dev
	@rm -rf build/export && mkdir -p build/export
	@cp -R pyproject.toml $(NBS) build/export
	@tar -c $(LIB)/py.typed $$(find $(LIB) -name __init__.py) | tar -x -C build/export
	@cd build/export && "$(abspath $(BIN))/nbdev-export"
	@diff -r -x __pycache__ -x _modidx.py $(LIB) build/export/$(LIB) \
	    || { echo "$(LIB)/ does not match the notebooks: run 'make export'."; exit 1; }

export: $(VENV)/.dev
	$(BIN)/ruff format .
	$(BIN)/nbdev-clean
	$(BIN)/nbdev-export

# Run the notebooks and store their outputs; NB=path does it for one.
refresh: export
	TQDM_DISABLE=1 $(BIN)/jupyter execute --inplace $(or $(NB),$(shell find $(NBS) -name "*.ipynb" -not -path "*/.*"))
	$(BIN)/nbdev-clean

docs:
	$(PYTHON) -m book

# The long runs. Each rewrites its files in benchmarks/results/.
$(STUDIES) table1 false-alarms: $(VENV)/.dev
	$(BIN)/python -m benchmarks.$(subst -,_,$@)
benchmark: $(VENV)/.dev
	$(BIN)/python -m benchmarks.speed

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	@touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	@touch $@ $(VENV)/.run
