# Every target makes its own virtual environment. Only Python, make and a C compiler are needed,
# except where a target's comment says more.
PYTHON ?= python3
SYSTEM_PYTHON ?= /usr/bin/python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
CORE := setup.py pyproject.toml $(wildcard include/*.* include/kernels/*) \
	$(wildcard jidfrx/_core/*.p[xy][dx] jidfrx/_core/*/*.p[xy][dx])
REQUIREMENTS := import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')
OLDEST := import tomllib; own = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	extras = own['optional-dependencies']; \
	print('\n'.join(own['dependencies'] + extras['hdf5'] + extras['audio']).replace('>=', '=='))
# Compiling every installed file to bytecode would take as long as compiling the core. Python does
# that for the files that it imports.
export PIP_COMPILE := 0
unexport PYTHONDONTWRITEBYTECODE
# The tests have a process on every core, so more threads would only wait for each other.
test test-gnuradio test-oldest test-checked: export OPENBLAS_NUM_THREADS := 1
# Setting up a pip in the environment takes ten seconds, so Python's own is used if it can serve.
# The environment gets one with the requirements, since that is the only one once it is activated.
PIP = $$(test -x $(BIN)/pip3 && echo $(BIN)/pip3 || echo $(PYTHON) -m pip --python $(BIN)/python)
WHEEL := $(CURDIR)/build/dist/*.whl

.PHONY: demo test lint bench tuning results wheel test-install test-gnuradio test-checked test-no-avx \
	test-oldest test-recipe clean

demo: $(VENV)/.built
	$(BIN)/jidfrx demo

test: $(VENV)/.with-test
	$(BIN)/pytest -q -n auto --dist worksteal

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint jidfrx include docs
	$(BIN)/mypy

# Needs Debian's libliquid-dev and libvolk2-dev. Runs all of them, and fails if a target is missed.
bench: $(VENV)/.with-bench
	@status=0; for name in frames speed modem latency operations soak memory ofdm_speed; do \
		echo "== $$name"; $(BIN)/python bench/$$name.py || status=1; done; exit $$status

tuning: $(VENV)/.built
	$(BIN)/python bench/tuning.py fit
	$(BIN)/python bench/tuning.py ablate
	$(BIN)/python bench/supervisor.py

results: $(VENV)/.built
	$(BIN)/jidfrx reproduce --out build/results/paper
	$(BIN)/python bench/accuracy.py
	$(BIN)/python bench/cell.py
	$(BIN)/python bench/coded.py
	$(BIN)/python bench/campaign.py
	$(BIN)/python bench/textbook.py
	$(BIN)/python bench/modem.py errors
	$(BIN)/python bench/bursts.py
	$(BIN)/python bench/ofdm_links.py

# The sdist, and a wheel built from it.
wheel: $(VENV)/.with-lint
	rm -rf build/dist
	$(BIN)/python -m build --outdir build/dist . > build/wheel.log 2>&1 || (cat build/wheel.log; exit 1)

# The wheel alone, away from the checkout: its demo, and the examples built against it.
test-install: wheel
	$(PYTHON) -m venv --clear build/installed
	build/installed/bin/pip install -q $(WHEEL)
	cd build/installed && bin/jidfrx demo
	build/installed/bin/pip install -q pytest hypothesis numba Cython cmake
	cd build/installed && bin/pytest -q $(CURDIR)/tests/embedding

# Needs Debian's gnuradio, python3-dev and python3-venv. All the tests, on the system's Python and
# NumPy. The wheel serves if that Python is of its version.
test-gnuradio: wheel
	$(SYSTEM_PYTHON) -m venv --clear --system-site-packages build/gnuradio
	build/gnuradio/bin/python -c "import gnuradio.gr"
	build/gnuradio/bin/pip install -q --no-deps $(WHEEL) || build/gnuradio/bin/pip install -q --no-deps .
	build/gnuradio/bin/pip install -q "jidfrx[hdf5,audio,dask]" pytest-xdist hypothesis numba Cython cmake \
		"numpy==$$($(SYSTEM_PYTHON) -c 'import numpy; print(numpy.__version__)')"
	cd build/gnuradio && bin/pytest -q -n auto --dist worksteal $(CURDIR)/tests

# The tests of files, on the oldest libraries that pyproject.toml allows.
test-oldest: wheel
	$(PYTHON) -m venv --clear build/oldest
	build/oldest/bin/python -c "$(OLDEST)" > build/oldest/requirements.txt
	build/oldest/bin/pip install -q $(WHEEL) -r build/oldest/requirements.txt pytest-xdist hypothesis
	cd build/oldest && bin/pytest -q -n auto $(CURDIR)/tests/io

# Needs GCC. Bounds checks, AddressSanitizer and UBSan. Python itself leaks at exit, by design.
test-checked:
	$(PYTHON) -m venv --clear build/sanitized
	CC=gcc JIDFRX_CHECKED=1 build/sanitized/bin/pip install -q ".[test]"
	cd build/sanitized && JIDFRX_CHECKED=1 PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$(gcc -print-file-name=libasan.so) $$(gcc -print-file-name=libstdc++.so)" \
		bin/pytest -q -n auto --dist worksteal --capture=sys $(CURDIR)/tests \
		-k "not aarch64 and not without_avx"

# Needs Debian's qemu-user. The wheel on an emulated processor without AVX.
test-no-avx: test-install
	cd build/installed && qemu-x86_64 -cpu Nehalem bin/python -m jidfrx demo | tee no-avx.txt
	grep -q "backend  baseline" build/installed/no-avx.txt
	grep -q "locked   16 of 16" build/installed/no-avx.txt

# Needs git. Adds the receiver of docs/development.md to a copy, and tests and lints that.
test-recipe:
	rm -rf build/recipe
	$(PYTHON) tests/follow_recipe.py build/recipe
	$(MAKE) -C build/recipe VENV=.venv test lint

clean:
	rm -rf $(VENV) build *.egg-info jidfrx/_core/*.so jidfrx/_core/*/*.so

$(BIN)/python:
	@echo "Making a virtual environment in $(VENV)"
	@$(PYTHON) -m venv --without-pip $(VENV)
	@$(PIP) --version > /dev/null 2>&1 || $(PYTHON) -m venv $(VENV)

# The two steps install different packages, so they can run side by side.
$(VENV)/.built: $(CORE) | $(BIN)/python
	@$(MAKE) --no-print-directory -j2 $(VENV)/.requirements $(VENV)/.core
	@mkdir -p build
	@touch $@

$(VENV)/.requirements: pyproject.toml
	@echo "Installing NumPy, SciPy and the other requirements"
	@$(BIN)/python -c "$(REQUIREMENTS)" > $@.txt
	@$(PIP) install -q pip -r $@.txt
	@touch $@

$(VENV)/.core: $(CORE)
	@echo "Compiling jidfrx on all cores: a minute or so on two"
	@$(PIP) install -q --no-deps -e .
	@touch $@

# An extra's requirements are installed without building the core again.
$(VENV)/.with-%: $(VENV)/.built
	@echo "Installing the $* extra"
	@$(PIP) install -q "jidfrx[$*]"
	@touch $@
