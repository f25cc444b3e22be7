PYTHON ?= python3
BIN := .venv/bin
SCORECARD ?= ../shared/scorecard
OLDEST ?= build/oldest
export OPENBLAS_NUM_THREADS ?= 1
KERNELS := $(shell grep -rl --include='*.py' '^@kernel' kb pipeline)

.PHONY: demo test test-slow test-real test-oldest lint bench fuzz score wheel-demo

demo: .venv/with-test .venv/kernels
	$(BIN)/mzlore demo

test: .venv/with-test .venv/kernels
	$(BIN)/pytest -q -n 2 --dist loadfile --ignore tests/real -m 'not slow'

test-slow: .venv/with-test .venv/kernels
	$(BIN)/pytest -q -n 2 --dist loadfile --ignore tests/real -m slow

test-real: .venv/with-test .venv/kernels
	$(BIN)/pytest -q -n 2 --dist loadfile tests/real

# The lowest version of each direct dependency, with compiled kernels of its own.
test-oldest: $(OLDEST)/installed $(OLDEST)/kernels
	NUMBA_CACHE_DIR="$(abspath $(OLDEST))/numba" $(OLDEST)/bin/pytest -q -n 2 --dist loadfile --ignore tests/real

$(OLDEST)/installed: pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv -q --allow-existing --python $(BIN)/python $(OLDEST)
	$(BIN)/uv pip install -q --upgrade --exact --resolution lowest-direct --python $(OLDEST)/bin/python -e '.[test]'
	touch $@

$(OLDEST)/kernels: $(KERNELS) $(OLDEST)/installed
	rm -rf $(OLDEST)/numba
	touch $@

# mypy and import-linter cannot follow the editable install, so they read a tree of links.
lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/tree/mzlore
	for part in kb pipeline cli web migrations libraries; do ln -sfn ../../../$$part build/tree/mzlore/$$part; done
	MYPYPATH=build/tree $(BIN)/mypy -p mzlore
	PYTHONPATH=build/tree $(BIN)/lint-imports --no-cache

bench: .venv/with-bench .venv/kernels
	$(BIN)/python -m benchmarks $(ONLY)

fuzz: .venv/with-fuzz .venv/kernels
	$(BIN)/python -m fuzz $(ONLY) --seconds $(or $(SECONDS),60)

score: .venv/with-test .venv/kernels
	@test -f "$(SCORECARD)/__main__.py" || { echo "no scorecard in $(SCORECARD): it is kept beside the" \
		"public test data, outside this repository; set SCORECARD to its folder" >&2; exit 1; }
	$(BIN)/python -B "$(SCORECARD)" $(ONLY)

# Works on a copy and in an environment of its own, so it can run beside the other targets.
wheel-demo: | $(BIN)/uv
	away=$$(mktemp -d) && trap 'rm -rf "$$away"' EXIT && mkdir "$$away/source" \
		&& git ls-files -z | xargs -0 cp --parents -t "$$away/source" && cd "$$away" \
		&& $(PYTHON) -m venv --without-pip env && "$(CURDIR)/$(BIN)/pip" wheel -q --no-deps ./source && rm -rf source \
		&& "$(CURDIR)/$(BIN)/uv" pip install -q --python env/bin/python mzlore-*.whl && env/bin/mzlore demo

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/pip install -q uv

# An editable install gets no bytecode of its own, and where Python may not write any, each command would compile the source.
.venv/with-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install -q --compile-bytecode --python $(BIN)/python -e '.[$*]'
	$(BIN)/python -m compileall -q kb pipeline cli web migrations libraries
	touch $@

# numba's cache misses a change to a kernel that is called from another file.
.venv/kernels: $(KERNELS) | $(BIN)/python
	find kb pipeline -name '*.nb[ic]' -delete
	touch $@
