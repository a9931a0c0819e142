# Every target does its own set-up: a virtual environment in .venv, and Debian's packages where they are missing.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
RYU := .venv/.ryu

.PHONY: demo test lint bench install ryu packages test-packages clean

demo: install
	$(BIN)/stackweave demo

# Many tests start a process, which without bytecode would compile the source anew. Many also wait for switches,
# so four workers pay even on two cores.
test: install lint test-packages
	@$(BIN)/python -m compileall -q controller
	scripts/private $(BIN)/pytest --numprocesses=4 --dist=worksteal $(TESTS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# Every benchmark runs, and the status says whether any missed a target.
bench: install
	@status=0; for each in $(filter-out benchmarks/measure.py benchmarks/_%,$(wildcard benchmarks/*.py)); do \
		echo "== $$each"; scripts/private $(BIN)/python $$each || status=1; done; exit $$status

install: packages $(INSTALLED)

ryu: $(RYU)

packages:
	@PYTHON=$(PYTHON) scripts/install-packages

test-packages: packages
	@PYTHON=$(PYTHON) scripts/install-packages --tests

$(INSTALLED): pyproject.toml setup.py | packages
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[lab,dev]'
	touch $@

$(RYU): $(INSTALLED)
	scripts/install-ryu .venv
	touch $@

clean:
	rm -rf .venv build dist controller/*.egg-info
	find . -name __pycache__ -prune -exec rm -rf {} +
