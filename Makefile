# Each target makes .venv, installs what it needs and builds in release mode.

PYTHON ?= python3
VENV := $(CURDIR)/.venv
BIN := $(VENV)/bin
export VIRTUAL_ENV := $(VENV)
export PYO3_PYTHON := $(BIN)/python
unexport CONDA_PREFIX
# zig links against glibc 2.17, whatever this machine has. Its own unwinder must give way to libgcc's, with
# which glibc ends daemon threads: mixing the two crashes Python at exit.
ifeq ($(shell uname),Linux)
PORTABLE = --zig --compatibility manylinux2014 -- -C link-arg=$(shell cc -print-file-name=libgcc_s.so.1)
endif
# A file's tests stay in one process, where they share its clusters and other slow fixtures.
PYTEST = $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile
PLATFORMS := test-free-threaded test-aarch64 test-windows

.PHONY: demo test test-long lint format bench docs dist check-release build clean $(PLATFORMS)

demo: build
	$(BIN)/python examples/demo.py

test: build .venv/test.stamp
	cargo test --locked
	$(PYTEST)

# Far more generated cases, on a build with overflow checks and debug assertions.
test-long: .venv/build.stamp .venv/test.stamp
	$(BIN)/maturin develop --quiet
	PROPTEST_CASES=1000 cargo test --locked
	$(PYTEST) --hypothesis-profile=long; status=$$?; $(MAKE) build; exit $$status

# TESTS="tests/ranks/test_rank.py" runs chosen tests.
$(PLATFORMS): test-%: .venv/build.stamp .venv/dist.stamp
	.ci/check-platform $* $(TESTS)

lint: build .venv/test.stamp .venv/lint.stamp
	cargo fmt --check
	cargo clippy --locked --all-targets --all-features -- -D warnings
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest midrank._core

format: .venv/lint.stamp
	cargo fmt
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

# ROWS="1 7" runs chosen rows; ROWS=--publish runs those of docs/speed.md and rewrites it.
bench: build .venv/bench.stamp
	$(BIN)/python -m benches $(ROWS)

docs: build .venv/docs.stamp
	$(BIN)/sphinx-build --quiet --fail-on-warning docs site

dist: .venv/build.stamp .venv/dist.stamp
	rm -rf dist
	PATH="$(BIN):$$PATH" maturin build --release --quiet --out dist $(PORTABLE)
	$(BIN)/maturin sdist --out dist
	$(BIN)/twine check --strict dist/*

check-release: dist
	.ci/check-packages

build: .venv/build.stamp
	$(BIN)/maturin develop --release --quiet
	$(BIN)/python -m compileall -q python

clean:
	rm -rf .venv target dist site python/midrank/*.so

# Dependency groups need pip 25.1.
.venv/pip.stamp:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"
	touch $@

.PRECIOUS: .venv/%.stamp
.venv/%.stamp: pyproject.toml | .venv/pip.stamp
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
