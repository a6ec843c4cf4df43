PYTHON ?= python3
BIN := .venv/bin
PACKAGES := app cases estimation formulations solvers symbolic theorems

.PHONY: demo test lint install

demo: install
	$(BIN)/adtopt solve seal-ageing

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: install
	$(BIN)/pip install --quiet import-linter mypy ruff
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p adtopt
	$(BIN)/lint-imports
	$(BIN)/python -m pytest -q tests/test_imports.py -k circle

# A strict editable install links the files that exist, so it is repeated when their list changes.
# It compiles none of them, and where Python may write no bytecode, every process would do that again.
install: $(BIN)/python
	@{ find $(PACKAGES) -type f -not -path '*/__pycache__/*' | sort; cat pyproject.toml; } > .venv/files.new
	@{ test -d build && cmp -s .venv/files.new .venv/files; } || { \
		$(BIN)/pip install --quiet -e '.[test]' --config-settings editable_mode=strict && cp .venv/files.new .venv/files; }
	@$(BIN)/python -m compileall -q build

$(BIN)/python:
	$(PYTHON) -m venv .venv
