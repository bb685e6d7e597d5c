PYTHON ?= python3
EXTRAS ?= dev,dask,postgres
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet -c constraints.txt -e
# mypy and import-linter need the package as it is installed: flows/ and tasks/ inside it.
TREE := build/lint

.PHONY: install demo test lint

install: .venv/installed-$(EXTRAS)

demo: .venv/installed
	$(BIN)/lagwise demo

test: install
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE)/lagwise && mkdir -p $(TREE)
	cp -Rp src/lagwise $(TREE)/ && cp -Rp flows tasks conf data $(TREE)/lagwise/
	cd $(TREE) && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p lagwise
	cd $(TREE) && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Lagwise needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing Lagwise into .venv; the first time takes a few minutes."
	$(INSTALL) .
	@touch $@

.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@ .venv/installed
