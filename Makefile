PYTHON ?= python3
MATRICES ?= ../shared/matrices
BIN := .venv/bin
INSTALLED := .venv/installed
COMPILED := .venv/compiled
UV := .uv/bin/uv
PANELS := $(wildcard configs/paper/*.toml)

.PHONY: run check test lint docs pictures figures bench notebooks

run: $(INSTALLED)
	$(BIN)/mqlink run configs/relay_bler.toml

# The quick check, for each step of a change. tests/slow.py says which tests are slow.
check: lint
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test: lint $(COMPILED)
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site that works offline: open site/index.html. Its hooks import doctools/, which `-m` lets them find.
docs: $(INSTALLED)
	NO_MKDOCS_2_WARNING=1 TF_CPP_MIN_LOG_LEVEL=3 $(BIN)/python -m mkdocs build

# The manual's figures. ONLY="relay_bler modulo" draws some of them.
pictures: $(INSTALLED)
	$(BIN)/python -m doctools.figures $(ONLY)

figures: $(INSTALLED)
	for config in $(PANELS); do $(BIN)/mqlink rates $$config || exit; done

# AFF3CT=/path/to/aff3ct adds the rows that compare with it, and MATRICES=folder the WiMAX row.
# RELEASE=folder compares the links with those in a checkout of an earlier release. AVX2=1 does without AVX-512.
bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(if $(AFF3CT),--aff3ct "$(AFF3CT)") --matrices "$(MATRICES)" \
		$(if $(RELEASE),--release "$(RELEASE)") $(if $(AVX2),--avx2)

notebooks: $(INSTALLED)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/jupyter-execute --inplace notebooks/*.ipynb

$(UV):
	$(PYTHON) -m pip install --quiet --upgrade --only-binary :all: --root-user-action ignore --target .uv uv

# uv reads .python-version, and downloads that Python if the machine lacks it.
$(INSTALLED): pyproject.toml constraints.txt .python-version | $(UV)
	$(UV) venv --quiet --clear .venv
	$(UV) pip install --quiet --python .venv --only-binary :all: --no-binary mqlink \
		--constraint constraints.txt --editable ".[dev]"
	touch $@

# Under PYTHONDONTWRITEBYTECODE, each process that a test starts would otherwise compile TensorFlow again.
$(COMPILED): $(INSTALLED)
	$(BIN)/python -W ignore -m compileall -q -j 0 .venv/lib
	touch $@
