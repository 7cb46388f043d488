PYTHON ?= python3
SEEDS ?= 0-199
BIN := .venv/bin

.PHONY: study test test-slow test-long combinations lint docs pictures benchmark

study: .venv/installed
	$(BIN)/pypsa-coopt study wi312

test: .venv/installed
	$(BIN)/pytest -q -n 2

test-slow: .venv/installed
	$(BIN)/pytest -q -n 2 -m 'slow and not long'

test-long: .venv/installed
	$(BIN)/pytest -q -n 2 -m long

combinations: .venv/installed
	COOPT_SEEDS=$(SEEDS) $(BIN)/pytest -q -n 2 -p no:cacheprovider tests/combinations/test_combinations.py

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python docs/reference/generate.py --check

docs: .venv/installed
	$(BIN)/python docs/reference/generate.py
	$(BIN)/mkdocs build --strict

# What the tutorials print and draw. The map of the paper's cases is results/wi312/maps/case1-2032.png.
pictures: .venv/installed
	for name in three_buses own_network storage real_lines futures benders; do \
		$(BIN)/python docs/tutorials/$$name.py > docs/tutorials/$$name.txt || exit 1; \
	done
	cp results/storage/days.png docs/pictures/storage.png
	cp results/three-buses/maps/base-2035.png docs/pictures/three-buses.png
	cp results/own-network/week.png docs/pictures/week.png
ifdef COOPT_REFERENCE
	$(BIN)/python docs/tutorials/pypsa_eur.py "$(COOPT_REFERENCE)/data/pypsa_eur/belgium-6-week.nc" > docs/tutorials/pypsa_eur.txt
	rm -rf results/rts-tables
	$(BIN)/python examples/rts_gmlc.py "$(COOPT_REFERENCE)/data/rts_gmlc" results/rts-tables --tables
	cp examples/rts_projects/* results/rts-tables
	$(BIN)/python docs/tutorials/projects.py results/rts-tables > docs/tutorials/projects.txt
endif
	$(BIN)/python docs/reference/generate.py

benchmark: .venv-benchmark/installed
	.venv-benchmark/bin/python -m benchmarks.run $(OPTIONS)

# The pip of Debian 12 is too old to resolve the extras.
.venv/installed: pyproject.toml constraints/default.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --constraint constraints/default.txt --editable ".[dev]"
	touch $@

# HiPO comes second, since it needs another highspy than the constraints name.
.venv-benchmark/installed: pyproject.toml constraints/default.txt
	$(PYTHON) -m venv .venv-benchmark
	.venv-benchmark/bin/python -m pip install --quiet --constraint constraints/default.txt --editable .
	.venv-benchmark/bin/python -m pip install --quiet --editable ".[hipo]"
	touch $@
