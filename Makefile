PYTHON ?= python3
EXTRAS ?= dev,dask,postgres
VENV ?= .venv
PINS ?= constraints.txt
BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/python" -m pip install --quiet -c $(PINS) -e
# mypy and import-linter need the package as it is installed: flows/ and tasks/ inside it.
TREE := build/lint

.PHONY: install demo test test-system test-oldest lint

install: $(VENV)/installed-$(EXTRAS)

demo: $(VENV)/installed
	"$(BIN)/lagwise" demo

test: install
	"$(BIN)/pytest" -n 2 --dist loadfile -m "not system" $(ARGS)

# The slow tests, with browsers, clusters, servers and kills.
test-system: install
	"$(BIN)/pytest" -n 2 --dist loadfile -m system $(ARGS)

# Every dependency at its lower bound.
test-oldest:
	mkdir -p build
	sed -n '/^dependencies/,/^baselines/p' pyproject.toml | sed 's/\[[a-z]*\]//' \
	    | grep -oE '[a-z0-9-]+>=[0-9.]+' | sed 's/>=/==/' > build/oldest.txt
	$(MAKE) test test-system VENV=build/oldest PINS=build/oldest.txt

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	rm -rf $(TREE)/lagwise && mkdir -p $(TREE)
	cp -Rp src/lagwise $(TREE)/ && cp -Rp flows tasks conf data $(TREE)/lagwise/
	cd $(TREE) && "$(BIN)/mypy" --config-file ../../pyproject.toml -p lagwise
	cd $(TREE) && "$(BIN)/lint-imports" --config ../../pyproject.toml --no-cache

$(VENV)/bin/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Lagwise needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml $(PINS) | $(VENV)/bin/python
	@echo "Installing Lagwise into $(VENV); the first time takes a few minutes."
	$(INSTALL) .
	@touch $@

$(VENV)/installed-%: pyproject.toml $(PINS) | $(VENV)/bin/python
	$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/installed
