# Each target installs what it needs into .venv, from the lock files. That is done by uv, which is several times
# quicker than pip. Where uv cannot, as behind an index that only pip is set up for, pip does it.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
UV := $(or $(shell command -v uv),$(PIP) uv && $(BIN)/uv)
install = { $(UV) pip install --quiet --python $(BIN)/python $(2) -r $(1) -e .; } || $(PIP) -r $(1) -e .

# Programs that tests drive are installed as Debian or Ubuntu packages, if they are not there.
APT := $(if $(filter 0,$(shell id -u)),,sudo) env DEBIAN_FRONTEND=noninteractive apt-get -qq
INITDB = $(lastword $(shell command -v initdb; ls /usr/lib/postgresql/*/bin/initdb 2>/dev/null))
CHROMIUM ?= $(shell command -v chromium || command -v chromium-browser || command -v google-chrome)

# The reference data and cases. Tests that need them skip without them.
export BAYES_SEIS_SHARED ?= $(abspath $(wildcard ../shared))

.PHONY: demo test test-postgres test-browser test-lowest lint quick-validate validate benchmark docs site lock postgres chromium

demo: .venv/installed
	$(BIN)/bayes-seis run experiments/profile/profile.toml

test: .venv/installed-dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

# The tests start their own server, on loopback and in a temporary folder.
test-postgres: .venv/installed-dev postgres
	POSTGRES_BIN=$(dir $(INITDB)) $(BIN)/python -m pytest -q tests/runner/test_postgres.py

test-browser: .venv/installed-dev chromium
	CHROMIUM=$(CHROMIUM) $(BIN)/python -m pytest -q tests/service/test_browser.py

# The tests at the lowest versions that pyproject.toml allows. It needs uv.
test-lowest:
	uv venv --quiet --clear --python 3.11 .venv-lowest
	uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e ".[dev]"
	.venv-lowest/bin/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick-validate: .venv/installed-dev
	$(BIN)/python -m validation --quick

validate: .venv/installed-dev
	$(BIN)/python -m validation --write

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks --write

docs: .venv/installed
	$(BIN)/python docs/settings_reference.py

# The manual as a site, in site/. Any warning fails it.
site: .venv/installed-dev
	$(BIN)/python -m mkdocs build

lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml --extra dev -o requirements-dev.lock
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate pyproject.toml -c requirements-dev.lock -o requirements.lock

postgres:
	$(if $(INITDB),,$(APT) update && $(APT) install --yes --no-install-recommends postgresql)

chromium:
	$(if $(CHROMIUM),,$(APT) update && $(APT) install --yes --no-install-recommends chromium)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: requirements.lock pyproject.toml | $(BIN)/python
	$(call install,requirements.lock)
	touch $@

.venv/installed-dev: requirements-dev.lock pyproject.toml | $(BIN)/python
	$(call install,requirements-dev.lock,--compile-bytecode)
	touch $@ .venv/installed
