# Each target sets up what it needs in .venv. PYTHON=... names the interpreter to build that from.
BIN := $(CURDIR)/.venv/bin

.PHONY: help demo test test-long lint docs test-install test-debian demos-debian
.NOTPARALLEL:

help:
	@echo "make demo           certify the 3D thermal bridge of ISO 10211, case 4"
	@echo "make test           run the suite on one rank and on three (ARGS=... goes to pytest)"
	@echo "make test-long      try to deceive the checker until INTERVALS (20000) have been judged"
	@echo "make lint           run ruff and mypy"
	@echo "make docs           build the manual in build/docs"
	@echo "make test-install   install from a wheel and from a git URL, and run an example"
	@echo "make test-debian    run the suite on Debian 13's DOLFINx, in the folder DEBIAN_ROOT (as root)"
	@echo "make demos-debian   run the Docker image's steps and demos in that folder (as root)"

demo:
	@.ci/setup
	@rm -rf build/iso10211-4 && mkdir -p build
	.venv/bin/dolfinx-bounds example iso10211-4 build/iso10211-4
	.venv/bin/dolfinx-bounds run build/iso10211-4/case.toml

test:
	@.ci/setup plot,mesh,test
	PATH="$(BIN):$$PATH" .ci/test $(ARGS)

test-long:
	@.ci/setup plot,mesh,test
	. .ci/mpi.sh && .venv/bin/python tests/deception.py $(or $(INTERVALS),20000) $(SEED)

lint:
	@.ci/setup plot,lint
	.venv/bin/python -m ruff check .
	.venv/bin/python -m ruff format --check .
	.venv/bin/python -m mypy

docs:
	@.ci/setup plot,docs
	.venv/bin/python -m sphinx -W --keep-going -E -q -b html docs build/docs

test-install:
	.ci/installed wheel
	.ci/installed git

test-debian:
	.ci/debian test $(ARGS)

demos-debian:
	.ci/debian demos $(ARGS)
