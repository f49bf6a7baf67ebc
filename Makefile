# Each target first installs whatever it needs and this machine lacks: see scripts/setup.sh.

export PATH := $(CURDIR)/.venv/bin:$(PATH)

# For example: make test PYTEST_FLAGS='-x -k ledger'
PYTEST_FLAGS ?=
TIDY_FLAGS ?=

TYPED := bridge passes $(wildcard benchmarks)
RUNTIME_C := $(sort $(shell find runtime -name '*.c'))
AARCH64_C := $(filter-out runtime/engines/embed.c,$(RUNTIME_C))
AARCH64_FLAGS := --target=aarch64-linux-gnu -nostdlibinc -idirafter /usr/aarch64-linux-gnu/include
CORPORA_C := $(wildcard corpora/*/*.c)
C_FLAGS := -std=gnu11 -D_GNU_SOURCE -Iruntime -Wall -Wextra -Werror

.PHONY: help demo test test-unit test-basic lint lint-python lint-c setup-demo setup-test setup-unit setup-lint

help:
	@echo 'make demo   find and confirm a planted bug in an example program'
	@echo 'make test   run the tests; make test-unit runs only the quick ones, which compile nothing'
	@echo 'make lint   check the format, types and warnings of the Python and C code'

demo: setup-demo
	.venv/bin/carve-bridge demo

test: setup-test
	.venv/bin/pytest -n 2 --dist worksteal $(PYTEST_FLAGS)

# From the program to a finding under each engine, and what depends most on clang, libc and lcov.
test-basic: setup-test
	.venv/bin/pytest -n 2 --dist worksteal tests/project/test_whole_path.py tests/engines tests/cxx tests/report \
		tests/system tests/cli/test_installation.py $(PYTEST_FLAGS)

test-unit: setup-unit
	.venv/bin/pytest -n 2 tests/unit $(PYTEST_FLAGS)

lint: lint-python lint-c

lint-python: setup-lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy $(TYPED)
	.venv/bin/lint-imports --no-cache

# The check of the layers compiles the runtime with our warnings, and an empty unit for engines/embed.c.
# As a system folder, Duktape's source is exempt from them.
lint-c: setup-lint
	.venv/bin/python scripts/check-runtime-layers.py runtime clang $(C_FLAGS) -DCARVE_UNIT_FILE='"/dev/null"'
	printf '%s\n' $(AARCH64_C) | xargs -P "$$(nproc)" -n 1 clang $(AARCH64_FLAGS) $(C_FLAGS) -c -o /dev/null
	@echo 'The runtime compiles for AArch64. It has never been run there.'
	clang $(C_FLAGS) -isystem /usr/share/duktape -fsyntax-only $(CORPORA_C)
	clang++ -std=c++11 -Wall -Wextra -Werror -fsyntax-only $(wildcard corpora/*/*.cc)
	printf '%s\n' $(RUNTIME_C) | xargs -P "$$(nproc)" -I {} clang-tidy --quiet $(TIDY_FLAGS) {} -- $(C_FLAGS)

setup-demo setup-test setup-unit setup-lint: setup-%:
	@scripts/setup.sh $*
