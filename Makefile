PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test test-outside test-oldest lint docs examples bytecode bench calibration schema

demo: .venv/installed
	@$(BIN)/lambdamu estimate data/lane_rain.csv --by rain --show mean_times --show counting

test: bytecode
	$(BIN)/pytest -q -n auto --dist worksteal -m "not (outside or slow)"

# The wheel, the peers (R, Storm, SCRAM and others), the editor in a browser, and the CARLA client.
test-outside: bytecode
	$(BIN)/pytest -q -n auto --dist worksteal -m "outside or slow"

# Every dependency at its lower bound in pyproject.toml. The published schemas are worded by the
# pinned pydantic, and are left out.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	sed -nE '/^dependencies/,/^all/ s/.*"([A-Za-z0-9._-]+)(\[.*\])?>=([0-9.]+)".*/\1==\3/p' \
		pyproject.toml > .venv-oldest/bounds.txt
	.venv-oldest/bin/python -m pip install --quiet -c .venv-oldest/bounds.txt -e ".[all,dev]"
	.venv-oldest/bin/pytest -q -n auto --dist worksteal -k "not schema_is_current"

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in build/site. Any warning, such as a broken link, fails the build.
docs: .venv/installed-docs
	rm -rf build/site build/doctrees
	$(BIN)/sphinx-build --quiet --fail-on-warning -c docs -d build/doctrees . build/site
	@echo "Open build/site/index.html"

# Rewrites the output and the figures in the manual. PAGES=docs/tutorial.md picks pages.
examples: .venv/installed-dev
	$(BIN)/python docs/tools/examples.py $(PAGES)

bench: bytecode
	$(BIN)/python -m benchmarks $(ONLY)

calibration: .venv/installed-dev
	$(BIN)/python -m benchmarks $(or $(ONLY),calibration coverage dependence encounters verdicts releases unrepaired differential)

schema: .venv/installed
	$(BIN)/python -c "import json, lambdamu.models.definition as d; \
		print(json.dumps(d.file_schema().model_json_schema(), indent=1))" > docs/model.schema.json
	$(BIN)/python -c "import json, lambdamu.batch.jobs as j; \
		print(json.dumps(j.batch_schema().model_json_schema(), indent=1))" > docs/batch.schema.json

# As pip does for an installed copy. Some machines keep Python from writing it by itself.
bytecode: .venv/installed-dev
	$(BIN)/python -m compileall -q src

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) -e ".[all,dev]"
	touch $@

.venv/installed-docs: .venv/installed
	$(INSTALL) -e ".[docs]"
	touch $@
