# Each target sets up what it needs, in .venv-$(ROS), and touches nothing outside the checkout. The exception is
# test-gazebo: micromamba keeps a cache, and as root it installs Mesa's EGL driver if the computer has none.
#   ROS=sourced   the ROS 2 that is sourced; the default if there is one
#   ROS=jazzy     ROS 2 from wheels; the default otherwise. ROS=kilted likewise
#   ROS=oldest    no ROS, and Humble's Python, NumPy and SciPy

PYTHON ?= python3
ifndef ROS
ROS := $(if $(ROS_DISTRO),sourced,jazzy)
endif
BIN := .venv-$(ROS)/bin

export OPENBLAS_NUM_THREADS := 1
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# The tests start about a hundred interpreters, and each would compile the package again.
unexport PYTHONDONTWRITEBYTECODE
ifneq ($(ROS),sourced)
unexport PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH ROS_DISTRO RMW_IMPLEMENTATION
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
endif

# A file's tests stay on one worker, where they share what they have cached. WORKERS=0 runs them in turn.
WORKERS ?= auto
PYTEST := $(BIN)/python -m pytest --numprocesses $(WORKERS) --dist loadfile

.PHONY: demo test test-long test-gazebo lint pytest figures test-environment
.NOTPARALLEL:

demo:
	@$(PYTHON) tools/environment.py $(ROS)
	@$(BIN)/python -m kalman_localization demo

test: lint
	$(PYTEST) -m 'not long'

test-long: test-environment
	$(PYTEST) -m long

# The closed-loop tests in Gazebo Harmonic. GAZEBO_PREFIX names a conda prefix that has it; see tools/gazebo.py.
test-gazebo: test-environment
	$(BIN)/python tools/gazebo.py $(BIN)/python -m pytest -raP test/gazebo $(TESTS)

lint: test-environment
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

# Any tests, long or not. For example: make pytest TESTS='test/ros -k bond'
pytest: test-environment
	$(PYTEST) $(TESTS)

figures: test-environment
	$(BIN)/python -m benchmarks

test-environment:
	@$(PYTHON) tools/environment.py $(ROS) --test
