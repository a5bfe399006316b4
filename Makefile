PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmark reference

demo: .venv/installed
	$(BIN)/nsops synth demo/survey.sgy --overwrite
	$(BIN)/nsops run flows/demo.yaml --cluster local --overwrite
	$(BIN)/nsops plot demo/survey.sgy --compare demo/stack.zarr --output demo/before_after.png --overwrite

test: .venv/installed-test
	$(BIN)/pytest -q

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/installed-test
	$(BIN)/python -m benchmarks

reference: .venv/installed
	$(BIN)/python -m docs.scripts.reference > docs/reference.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
