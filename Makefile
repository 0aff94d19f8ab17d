# Every target sets up .venv by itself. ARGS is passed on: make test ARGS="-k darcy".
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)
# The install leaves modules uncompiled. Without a cache, every process would compile them anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install demo test lint bench
.NOTPARALLEL:

help:
	@echo "make demo     run a Darcy inversion on 2 ranks, into results/darcy"
	@echo "make install  set up .venv with every extra"
	@echo "make test     run the tests"
	@echo "make lint     check style and types"
	@echo "make bench    time the samplers' steps"

install:
	@sh scripts/install fenics views umbridge demos dev

demo:
	@sh scripts/install fenics
	$(BIN)/mpirun -n 2 $(BIN)/python demos/darcy.py $(ARGS)

test: install
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: install
	$(BIN)/python benchmarks/speed.py $(ARGS)
