PYTHON ?= python3
DEMO := .venv/bin
TEST := .venv-test/bin

.PHONY: demo test benchmarks

demo: .venv/installed
	mkdir -p out
	$(DEMO)/casatens simulate tbar --until 10 --plot out/tbar.png

test: .venv-test/installed
	$(TEST)/ruff check .
	$(TEST)/ruff format --check .
	$(TEST)/mypy
	$(TEST)/lint-imports
	$(TEST)/pytest -q -n auto --maxprocesses 4 --dist worksteal

benchmarks: .venv-test/installed
	mkdir -p out
	cd out && for script in ../benchmarks/[a-z]*.py; do ../$(TEST)/python $$script || exit; done

.venv/installed: EXTRAS :=
.venv-test/installed: EXTRAS := [test]
%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("casatens needs Python 3.11 or newer; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --disable-pip-version-check --editable '.$(EXTRAS)'
	touch $@
