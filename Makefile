# Every target first sets up .venv and compiles the core, if that is still to be done.

VENV ?= .venv
BASE_PYTHON ?= python3
PYTHON = $(VENV)/bin/python
QSIM = $(VENV)/bin/qsim
READY = $(VENV)/.ready

.PHONY: demo setup test test-oldest lint options verify coverage bench bench-huge docs wheel clean

demo: | $(READY)
	@mkdir -p results
	$(QSIM) run --config configs/demo.yaml -o results/demo.h5 --plot results/demo.png

setup: $(READY)

$(READY): pyproject.toml setup.py $(wildcard csrc/*)
	test -x $(PYTHON) || $(BASE_PYTHON) -m venv $(VENV)
	$(PYTHON) -m pip install --quiet --editable .
	@touch $@

# What the extra of that name in pyproject.toml lists.
$(VENV)/.extra-%: pyproject.toml | $(READY)
	$(PYTHON) scripts/extra.py $* > $@.txt
	$(PYTHON) -m pip install --quiet --requirement $@.txt
	@touch $@

test: $(READY) $(VENV)/.extra-test
	OPENBLAS_NUM_THREADS=1 $(PYTHON) -m pytest -m "not long" --numprocesses auto --maxprocesses 8 --dist worksteal

# The oldest declared Python and the lowest declared versions, on a copy of the last commit.
OLDEST_PYTHON ?= python3.10
OLDEST = build/oldest
test-oldest: $(READY)
	rm -rf $(OLDEST) && mkdir -p $(OLDEST) && git archive HEAD | tar -x -C $(OLDEST)
	$(PYTHON) scripts/extra.py --lowest > $(OLDEST)/pins.txt
	PIP_CONSTRAINT=$(abspath $(OLDEST))/pins.txt $(MAKE) -C $(OLDEST) test BASE_PYTHON=$(OLDEST_PYTHON) VENV=.venv

lint: $(READY) $(VENV)/.extra-test $(VENV)/.extra-lint
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	PATH="$(abspath $(VENV))/bin:$$PATH" cython-lint csrc/*.pyx csrc/*.pxd csrc/*.pxi
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

options: | $(READY) $(VENV)/.extra-test
	$(PYTHON) -m scripts.keywords
	$(PYTHON) -m scripts.options_table

# The manual as a site, in build/site.
docs: $(READY) $(VENV)/.extra-docs
	NO_MKDOCS_2_WARNING=1 $(VENV)/bin/mkdocs build --strict --site-dir build/site

# A wheel for this Python that needs no compiler, in dist/.
wheel: $(READY) $(VENV)/.extra-wheel
	rm -rf build/wheel && $(PYTHON) -m build --outdir build/wheel
	PATH="$(abspath $(VENV))/bin:$$PATH" auditwheel repair --strip --wheel-dir dist build/wheel/*.whl

verify: $(READY) $(VENV)/.extra-test $(VENV)/.extra-docs $(VENV)/.extra-bench
	$(PYTHON) -m pytest -m long --numprocesses auto --maxprocesses 8 --dist worksteal
	$(PYTHON) -m pytest verification --numprocesses auto --maxprocesses 8 --dist worksteal -rP

# COVERAGE passes options, such as --without unseen/dips: python -m verification.coverage --help.
coverage: $(READY) $(VENV)/.extra-test
	OPENBLAS_NUM_THREADS=1 $(PYTHON) -m verification.coverage $(COVERAGE)

# FORTRAN and SPREADING_CR name built peers, EARLIER the qsim of another release, and DATA the folder
# of networks: docs/performance.md.
BENCHMARKS ?= kernel engines command earlier equal_error general groups outbreaks times particles reading generating theory scaling
bench: $(READY) $(VENV)/.extra-bench
	$(PYTHON) -m compileall -q qscli  # as an installed release is
	@missed=; for name in $(BENCHMARKS); do \
	  FORTRAN="$(FORTRAN)" SPREADING_CR="$(SPREADING_CR)" DATA="$(DATA)" EARLIER="$(EARLIER)" \
	    $(PYTHON) -m benchmarks.$$name || missed="$$missed $$name"; echo; \
	done; test -z "$$missed" || { echo "failed or missed a target:$$missed"; exit 1; }

bench-huge: $(READY)
	$(PYTHON) -m benchmarks.command --huge

clean:
	rm -rf $(VENV) build dist *.egg-info qscli/_core/*.so

include paper.mk
