#!/usr/bin/env bash
# Sets up .venv and runs the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."

[ -x .venv/bin/python ] || python3 -m venv .venv
extras=test
# CuPy brings NVRTC, which compiles the CUDA kernels with no GPU. Keep whichever CuPy is already there.
if [ "$(uname)" = Linux ] && ! .venv/bin/python -m pip --quiet show cupy-cuda13x 2>/dev/null; then
    extras+=,cuda12
fi
.venv/bin/python -m pip install --quiet --editable ".[$extras]"
exec .venv/bin/python -m pytest --numprocesses auto --dist worksteal "$@"
