# Every target sets up what it needs. No ROS installation is used.
PYTHON ?= python3
PYTEST_ARGS ?= -n 2
BIN := .venv/bin
SET_UP_BY := setup.py requirements-small.txt constraints.txt barrier_ros/demo/build_tf2_msgs.py

# A sourced ROS 2 would put its own packages in front of the environment's.
unexport PYTHONPATH

.PHONY: demo test lint test-jazzy check-install bench setup

demo: setup
	$(BIN)/barrier-ros demo $(EXAMPLE) -o out/demo_$$(date +%Y%m%d_%H%M%S)

test: setup
	$(BIN)/pytest $(PYTEST_ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test-jazzy: .venv-jazzy/.installed
	.venv-jazzy/bin/pytest $(PYTEST_ARGS) test/nodes test/demo

check-install: setup
	bash .ci/check-install $(abspath $(BIN)/python)

bench: setup
	$(BIN)/python -m benchmarks

setup: .venv/.installed

.venv/.installed: $(SET_UP_BY)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -c constraints.txt -e '.[ros,test,dev]'
	$(BIN)/python -m barrier_ros.demo.build_tf2_msgs
	touch $@

.venv-jazzy/.installed: $(SET_UP_BY)
	test -x .venv-jazzy/bin/pip || $(PYTHON) -m venv .venv-jazzy
	grep -v '^ros-' constraints.txt > .venv-jazzy/constraints.txt
	.venv-jazzy/bin/pip install -c .venv-jazzy/constraints.txt -e '.[test]' \
		'ros-jazzy-rclpy[fastrtps]==7.1.6' ros-jazzy-common-interfaces==5.3.6
	.venv-jazzy/bin/python -m barrier_ros.demo.build_tf2_msgs
	touch $@
