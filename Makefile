# Needs only Python 3.11+ and make: uv goes into .tools/, and the locked packages into .venv/.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test test-workflow warm lint format install docs site wheelhouse

demo: $(INSTALLED) data/demo/purchases.csv
	$(BIN)/lexisflow run config/config.yaml --results results

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

# The reports outlive the terminal's output.
test: warm
	$(PYTEST) -m "not workflow" --junitxml .pytest_cache/test.xml

test-workflow: warm
	$(PYTEST) -m workflow tests/pipeline --junitxml .pytest_cache/test-workflow.xml

# Else each of the many short jobs might compile anew, and the workers would race to list the fonts.
warm: $(INSTALLED)
	$(BIN)/python -m compileall -q src tests/support
	$(BIN)/python -c "import matplotlib.font_manager"

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/snakefmt --check Snakefile workflow
	$(BIN)/lint-imports

format: $(INSTALLED)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .
	$(BIN)/snakefmt Snakefile workflow

docs: $(INSTALLED)
	$(BIN)/python docs/study_file.py > docs/study-file.md
	$(BIN)/lexisflow schema > workflow/schemas/study.schema.json
	LEXISFLOW_REWRITE_DOCS=1 $(BIN)/pytest --quiet tests/docs/test_studies.py tests/docs/test_tutorial.py

# Any warning, such as a broken link or a page that the README does not list, fails the build.
site: $(INSTALLED)
	rm -rf site docs/api
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir site/.doctrees . site
	rm -r site/.doctrees

wheelhouse: | $(UV)
	rm -rf wheelhouse
	$(UV) build --quiet --wheel --out-dir wheelhouse
	$(UV) export --quiet --locked --no-dev --no-hashes --no-emit-project $(EXTRAS) --output-file wheelhouse/locked.txt
	.tools/bin/pip wheel --quiet --no-deps --requirement wheelhouse/locked.txt --wheel-dir wheelhouse

install: $(INSTALLED)

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv==0.13.15

$(INSTALLED): pyproject.toml uv.lock | $(UV)
	$(UV) sync --locked --python .tools/bin/python
	touch $@

data/demo/purchases.csv: | $(INSTALLED)
	$(BIN)/lexisflow simulate data/demo --persons 50000 --seed 1
