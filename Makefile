PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# JAX's CUDA plug-in lies apart, so that nothing else looks for a card. It compiles, and runs nothing.
CUDA_PACKAGES := jax-cuda12-plugin jax-cuda12-pjrt nvidia-cuda-nvcc-cu12 nvidia-cuda-runtime-cu12
WITH_CUDA := PYTHONPATH=.venv/cuda JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1
EXPERIMENTS := noise sampling_period chain_length estimators disorder defects breakdown many_body plans

.PHONY: docs study suite suite-archive test test-slow lint gpu-check bench bench-check bench-baseline validate results install \
	phcpack slurm-start slurm-stop

study: install
	$(BIN)/hamid sweep

suite: install
	$(BIN)/hamid suite run --estimator all --tier quick --out runs/suite

suite-archive: .venv/dev phcpack
	$(BIN)/python -m bench suite archive

# Tests start the command many times, and Python may be set not to keep its bytecode.
test: .venv/dev phcpack
	$(BIN)/python -m compileall -q hamid_jax
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m 'not slow'

test-slow: .venv/dev phcpack
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m slow

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link or a page that is not listed fails the build.
docs: .venv/docs
	rm -rf docs/generated
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs site

gpu-check: .venv/cuda/ready phcpack
	$(WITH_CUDA) $(BIN)/python -m bench gpu_check

bench: .venv/cuda/ready .venv/peers phcpack
	$(WITH_CUDA) $(BIN)/python -m bench measure

bench-check: .venv/cuda/ready phcpack
	$(WITH_CUDA) $(BIN)/python -m bench gate

bench-baseline: .venv/cuda/ready phcpack
	$(WITH_CUDA) $(BIN)/python -m bench gate --update

# Two at a time, the longest first.
validate: .venv/dev
	printf '%s\n' 'random_models small 0 200' 'random_models pulses 0 100' drawn_devices \
		'verdicts clusters' 'verdicts means counts pulses noise' \
		loops plans results 'random_models devices 0 100' calibration false_alarms \
		| xargs -P 2 -I {} sh -c 'found=$$($(BIN)/python -m bench {}) && echo "== {}\n$$found"'

results: install
	set -e; for name in $(EXPERIMENTS); do \
		$(BIN)/hamid sweep experiment=$$name; \
		rm -rf results/$$name; mkdir -p results/$$name; \
		cp runs/$$name/summary.csv runs/$$name/summary.md results/$$name; \
	done
	cp runs/noise/figures/spread_vs_sigma.png results/noise

install: .venv/run phcpack

phcpack: .venv/run
	@$(BIN)/python -c 'from hamid_jax.solve.phc_process import find_phcpack as f; exit(not f())' \
		|| sh .ci/apt-install python3-phcpy || echo 'Going on without PHCpack.'

slurm-start:
	bash .ci/slurm start

slurm-stop:
	bash .ci/slurm stop

.venv/run: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) .
	touch $@

.venv/dev: .venv/run
	$(INSTALL) '.[dev]'
	touch $@

.venv/docs: .venv/run
	$(INSTALL) '.[docs]'
	touch $@

.venv/peers: .venv/dev
	$(INSTALL) '.[peers]'
	touch $@

.venv/cuda/ready: .venv/dev
	rm -rf .venv/cuda
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --no-deps \
		--target .venv/cuda $(CUDA_PACKAGES)
	touch $@
