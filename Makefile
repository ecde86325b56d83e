PYTHON ?= python3
DEMO := .venv/bin
TEST := .venv-test/bin
OLDEST := .venv-oldest/bin

.PHONY: demo test test-oldest benchmarks

demo: .venv/installed
	mkdir -p out
	$(DEMO)/casatens simulate tbar --until 10 --plot out/tbar.png

test: .venv-test/installed
	$(TEST)/ruff check .
	$(TEST)/ruff format --check .
	$(TEST)/mypy
	$(TEST)/lint-imports
	$(TEST)/pytest -q -n auto --maxprocesses 4 --dist worksteal

# The tests again, with every library at the lower bound that pyproject.toml gives for it.
test-oldest: .venv-oldest/installed
	$(OLDEST)/pytest -q -n auto --maxprocesses 4 --dist worksteal

benchmarks: .venv-test/installed
	mkdir -p out
	cd out && for script in ../benchmarks/[a-z]*.py; do ../$(TEST)/python $$script || exit; done

.venv-oldest/bounds.txt: pyproject.toml
	mkdir -p $(@D)
	sed -n '/^dependencies/,/^\[project.scripts/p' $< | grep -o '"[^"]*>=[^"]*"' \
		| sed -e 's/"//g' -e 's/\[.*\]//' -e 's/>=/==/' > $@

.venv/installed: WANTED := .
.venv-test/installed: WANTED := '.[test]'
.venv-oldest/installed: WANTED := '.[test]' --constraint .venv-oldest/bounds.txt
.venv-oldest/installed: .venv-oldest/bounds.txt
%/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("casatens needs Python 3.11 or newer; set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --disable-pip-version-check --editable $(WANTED)
	touch $@
