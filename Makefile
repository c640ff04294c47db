# Each target makes its own virtual environment and installs what it needs there.
# PYTHON=... chooses the interpreter, and ARGS=... goes to the command that the target runs.
# OLDEST=1 holds each dependency at the lower bound in pyproject.toml.
# SYSTEM=posix builds the back end that macOS uses, in place of this system's own.
PYTHON ?= python3

TAG := $(shell $(PYTHON) -c 'import sys; \
  sys.version_info >= (3, 11) and print("%d.%d%s" % (*sys.version_info[:2], sys.abiflags))')
ifeq ($(TAG),)
$(error '$(PYTHON)' is not Python 3.11 or later; name one with PYTHON=...)
endif

VENV := .venv-$(TAG)$(if $(OLDEST),-oldest)$(if $(SYSTEM),-$(SYSTEM))
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)
# Installing compiles nothing, so modules must be free to cache themselves on first use.
unexport PYTHONDONTWRITEBYTECODE
RUN := $(VENV)/bin/python
INSTALL := $(RUN) -m pip install --quiet --no-compile --prefer-binary --disable-pip-version-check
EMPTY := $(VENV)/pyvenv.cfg

# Installing a file of requirements/ leaves one of these behind.
TEST_NEEDS := $(VENV)/test.done

ifeq ($(TAG),3.13t)
# The cffi that works there does not declare that it is safe without the GIL.
INSTALL += --constraint requirements/free-threaded-3.13.txt
export PYTHON_GIL := 0
else
TEST_NEEDS += $(VENV)/test-with-gil.done
endif

ifdef OLDEST
INSTALL += --constraint $(VENV)/oldest.txt
EMPTY += $(VENV)/oldest.txt
endif

# What CMake compiles or copies.
NATIVE := $(shell find native scalable_counters/prometheus/_startup -type f \
  -not -path 'native/tests/*' -not -path 'native/models/*' -not -path 'native/wheel/*' \
  -not -name '*.pyc')
# The docstrings of C methods are compiled from these.
STUBS := $(shell find scalable_counters -name '*.pyi')
STUBBED := $(subst /,.,$(basename $(STUBS)))
PACKAGE := $(VENV)/package.done

.PHONY: demo test services bench papers lint native models fuzz macos wheels check-wheels
.PHONY: venv services-venv clean
.NOTPARALLEL:
.DELETE_ON_ERROR:

demo: $(PACKAGE)
	@$(RUN) -m scalable_counters demo $(ARGS)

test: venv
	$(RUN) -m pytest --numprocesses=2 --dist=worksteal -m 'not services' $(ARGS)

services: services-venv
	$(RUN) -m pytest -m services $(ARGS)

bench: venv $(VENV)/peers.done
	@$(RUN) benchmarks/run.py $(ARGS)

papers: $(PACKAGE) $(VENV)/test.done
	@$(RUN) -m papers $(ARGS)

lint: venv $(VENV)/peers.done $(VENV)/lint.done
	ruff check .
	ruff format --check .
	$(RUN) .ci/python_layers.py
	$(RUN) .ci/c_layers.py
	$(RUN) .ci/system_calls.py
	mypy
	$(RUN) -m mypy.stubtest --mypy-config-file pyproject.toml $(STUBBED)
	git ls-files '*.c' '*.h' '*.cpp' | xargs clang-format --dry-run --Werror

# These three need system packages; CONTRIBUTING.md lists them.
native: $(VENV)/build.done
	native/tests/run $(ARGS)

models:
	native/models/run $(ARGS)

fuzz: $(VENV)/build.done
	native/tests/fuzz/run $(ARGS)

wheels: $(VENV)/build.done $(VENV)/wheels.done
	@$(RUN) native/wheel/build_wheels.py $(ARGS)

check-wheels: wheels
	native/wheel/check_wheels

macos: $(VENV)/build.done $(VENV)/wheels.done
	.ci/macos

venv: $(PACKAGE) $(TEST_NEEDS)

services-venv: venv $(VENV)/services.done

clean:
	rm -rf .venv-* build dist

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/oldest.txt: pyproject.toml .ci/oldest.py $(VENV)/pyvenv.cfg
	$(RUN) .ci/oldest.py > $@

$(VENV)/%.done: requirements/%.txt $(EMPTY)
	$(INSTALL) --requirement $<
	@touch $@

ifdef OLDEST
# The oldest mpi4py has no wheels, so it is built, quickly, against an MPI of its own time.
$(VENV)/test-with-gil.done: private export CFLAGS := -O0 -g0
$(VENV)/test-with-gil.done: $(VENV)/mpicc.done
$(VENV)/mpicc.done: $(EMPTY)
	$(INSTALL) "mpich==4.2.*"
	@touch $@
endif

# One at a time, so that a peer with no build for this Python costs only its own rows.
$(VENV)/peers.done: $(wildcard requirements/bench*.txt) $(EMPTY)
	@touch $@; : > $(VENV)/peers.log
	@sed 's/ *#.*//; /^$$/d' $(filter requirements/%,$^) | while read -r peer; do \
	  $(INSTALL) "$$peer" >> $(VENV)/peers.log 2>&1 || { rm -f $@; \
	    echo "Leaving out $$peer, which cannot be installed: see $(VENV)/peers.log" >&2; }; \
	done

$(PACKAGE): $(VENV)/build.done pyproject.toml $(NATIVE) $(STUBS)
	@echo "Compiling the C core into $(VENV)" >&2
	$(INSTALL) --no-build-isolation --config-settings=build-dir=build/$(VENV:.venv%=python%) \
	  $(if $(SYSTEM),--config-settings=cmake.define.SC_SYSTEM=$(SYSTEM)) --editable .
	@touch $@
