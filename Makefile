# Each target sets up what it needs, in .venv. It takes Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
STUBS := .venv/micropython-stubs
STANDINS := host_tools/nozzlemeter/bench/standins
NEED_IMAGE = $(if $(PICO_UF2),,$(error name one or more MicroPython images for a Pico or \
	a Pico 2, from micropython.org: make $@ PICO_UF2=RPI_PICO2-20250415-v1.25.0.uf2))

.PHONY: demo install test lint fuzz firmware test-pico bench bench-host bench-fan bench-safety \
	bench-nozzles check-install

demo: install
	$(BIN)/nozzlemeter demo

install: .venv/installed

# Many tests wait on a simulation in real time, so even two cores keep three workers busy.
test: .venv/installed-dev
	$(BIN)/pytest -n 3 --dist worksteal

lint: .venv/installed-dev $(STUBS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --config-file firmware/mypy.ini firmware
	MYPYPATH=$(STANDINS) $(BIN)/mypy --config-file firmware/mypy.ini \
		$(patsubst $(STANDINS)/%.py,-m %,$(wildcard $(STANDINS)/*.py))

fuzz: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal --long -k "test_fuzz or soak"

firmware: install
	$(BIN)/nozzlemeter bundle --out build/firmware

# The shell splits PICO_UF2, and not make, so that a path with a space can be quoted.
test-pico: .venv/installed-dev
	$(NEED_IMAGE)
	$(BIN)/python -m nozzlemeter.bench.emulator $(PICO_UF2)
	for image in $(PICO_UF2); do set -- "$$@" "--pico-uf2=$$image"; done; \
		$(BIN)/pytest -n auto --dist worksteal "$$@" tests/pico

bench: .venv/installed-dev
	$(NEED_IMAGE)
	$(BIN)/python -m nozzlemeter.bench.emulator $(PICO_UF2)
	$(BIN)/python -m tests.benchmarks.pico_speed $(PICO_UF2) $(LOADS) $(if $(PROFILE),--profile)

bench-fan: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.fan_control
	$(BIN)/python -m tests.benchmarks.fan_control --corners --quantity dp_pa
	$(BIN)/python -m tests.benchmarks.fan_drives

bench-safety: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.safety --faulty 0:1000 --sound 0:500 --jobs 2

bench-nozzles: .venv/installed-dev
	$(BIN)/python -m tests.benchmarks.nozzle_check

bench-host: .venv/installed-dev
	$(BIN)/python tests/benchmarks/host_scale.py $(ROWS)

# FROM=git installs the last commit from this checkout's git URL instead of building a wheel.
check-install:
	PYTHON=$(PYTHON) tools/check_install.sh $(FROM)

.venv/installed: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(PIP) --no-deps -r requirements.txt
	$(PIP) --no-deps --editable .
	$(BIN)/python -m compileall -q host_tools firmware
	@touch $@

.venv/installed-dev: .venv/installed requirements-dev.txt
	$(PIP) --no-deps -r requirements-dev.txt
	@touch $@

# Those of the oldest MicroPython that the firmware supports.
$(STUBS): | .venv/installed
	$(PIP) --target $@ micropython-rp2-stubs==1.25.0.post3 micropython-stdlib-stubs==1.29.0.post2
