PYTHON ?= python3
BIN := .venv/bin
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
APART := long or upgrade or gazebo
INSTALLS := $(addprefix check-,colcon wheel git kilted python3.10 python3.12)

# .venv brings its own ROS, which must not be mixed with one that the shell has sourced.
ifdef ROS_DISTRO
unexport AMENT_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION ROS_DISTRO
endif

.PHONY: demo cube-plots test test-quick lint check-long check-upgrade check-gazebo check-installs check-humble $(INSTALLS)

demo: .venv/ready
	$(BIN)/bearing-localization demo

# The paper's two experiments: exact bearings, and lasting errors of about its size.
cube-plots: .venv/ready
	$(BIN)/bearing-localization simulate config/cube.yaml --random-start --out out/cube-exact
	$(BIN)/bearing-localization simulate config/cube.yaml --random-start --out out/cube-noisy \
		--noise-deg 3.5

test: .venv/ready
	$(PYTEST) -m "not ($(APART))"

test-quick: .venv/ready
	$(PYTEST) -m "not (dds or slow or $(APART))"

check-long check-upgrade: check-%: .venv/ready
	$(PYTEST) -m $*

check-gazebo: .venv/ready
	bash .ci/with_gazebo pytest -m gazebo test/bringup

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

check-installs: $(INSTALLS)

$(INSTALLS): check-%:
	PYTHON=$(PYTHON) bash .ci/check_install $*

# RCLPY is a checkout of rclpy's humble branch. mypy finds each name and argument that it lacks.
check-humble: .venv/ready
	@test -f "$(RCLPY)/rclpy/rclpy/node.py" || { echo "give RCLPY=CHECKOUT" >&2; exit 2; }
	MYPYPATH="$(RCLPY)/rclpy" $(BIN)/mypy --cache-dir /dev/null --follow-imports silent \
		--no-site-packages --no-warn-unused-ignores --disable-error-code import-untyped

.venv/ready: setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[ros,dev]"
	touch $@
