PYTHON ?= python3

.PHONY: demo test long quick lint clean

demo: .venv/installed
	.venv/bin/sbmlsens run test_models/gene_expression.xml --output 'fano(P)' --time steady

test: .venv-dev/installed
	.venv-dev/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup -m "not long"

# A dozen slow tests, mostly of caches, killed runs and other programs.
long: .venv-dev/installed
	.venv-dev/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup -m long

# The tests marked `quick`, which touch every folder of the package in under two minutes.
quick: .venv-dev/installed
	.venv-dev/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup -m quick

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

.venv-dev/installed: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/python -m pip install --quiet --no-compile --editable '.[dev]'
	touch $@

clean:
	rm -rf .venv .venv-dev build dist *.egg-info
