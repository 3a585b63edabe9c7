PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: install install-bench demo test lint acceptance wheel bench prerequisites servers

install: .venv/.installed

install-bench: .venv/.installed-bench

demo: .venv/.installed
	$(BIN)/dac generate demo/days --days 2 --rows 40000 --overwrite
	$(BIN)/dac run demo/days --output demo/output

# Two workers fill two cores, so the numeric libraries get no threads of their own to spin.
test: lint
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadgroup

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# What the storage tests run against. Outside CI they skip without it.
servers: build/servers/bin/minio build/servers/node_modules/.bin/azurite-blob

build/servers/bin/minio:
	micromamba create --yes --quiet --prefix ./build/servers --override-channels --channel conda-forge \
		minio-server docker-compose

build/servers/node_modules/.bin/azurite-blob: | build/servers/bin/minio
	npm install --silent --no-save --ignore-scripts --prefix build/servers azurite@3

# Other Sparks, as a site would have them.
build/sparks/%: | .venv/.installed-test
	$(BIN)/uv pip install --quiet --no-deps --python $(BIN)/python --target $@ pyspark==$*

# An environment of their own, as optbinning needs an older protobuf than Airflow is pinned to.
build/readable-peers:
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet --disable-pip-version-check interpret-core==0.7.8 optbinning==1.0.0 pyarrow

acceptance: .venv/.installed-test servers build/sparks/3.5.10 build/sparks/4.0.5
	$(BIN)/pytest -m acceptance

wheel: .venv/.installed-test
	$(BIN)/pytest -m wheel

# SIZE=full takes two hours or more on two cores.
bench: .venv/.installed-bench .venv/.installed-test servers
	$(BIN)/python -m benchmarks.speed --size $(or $(SIZE),quick)

prerequisites:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("DAC needs Python 3.11 or later. Name one, as in: make PYTHON=python3.11")'
	@$(PYTHON) -m dac_tasks.runtime.java

# Numba would keep code that it compiled from an earlier release's modules.
.venv/.installed: pyproject.toml constraints.txt | prerequisites
	@echo "Installing into .venv; the first time takes a few minutes."
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	find dac_tasks -name '*.nb[ic]' -delete
	$(BIN)/dac warm-up
	@touch $@

.venv/.installed-test: .venv/.installed
	$(INSTALL) --editable '.[test,postgres,delta,iceberg,mlflow]'
	@touch $@

# pyarc asks for scikit-learn under a retired name that does not install.
.venv/.installed-bench: .venv/.installed
	$(INSTALL) --editable '.[bench]' pyfim
	$(INSTALL) --no-deps pyarc
	@touch $@
