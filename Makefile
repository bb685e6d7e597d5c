PYTHON ?= python3
EXTRAS ?= dev,dask,postgres
BIN := .venv/bin
# mypy and import-linter need the package as it is installed: flows/ and tasks/ inside it.
TREE ?= build/lint

.PHONY: install demo test lint

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[$(EXTRAS)]"
	touch $@

demo: install
	$(BIN)/lagwise demo

test: install
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint:
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf $(TREE)/lagwise && mkdir -p $(TREE)
	cp -Rp src/lagwise $(TREE)/ && cp -Rp flows tasks conf data $(TREE)/lagwise/
	cd $(TREE) && $(CURDIR)/$(BIN)/mypy --config-file $(CURDIR)/pyproject.toml -p lagwise
	cd $(TREE) && $(CURDIR)/$(BIN)/lint-imports --config $(CURDIR)/pyproject.toml --no-cache
