#!/usr/bin/env bash
# Print the path of a working Python 3.14 or later. PYTHON names one explicitly.
set -euo pipefail
shopt -s nullglob

# Each candidate is run, since a pyenv shim can be on PATH and only print an error.
resolve() {
    "$1" -c 'import sys; sys.version_info >= (3, 14) or sys.exit(1); print(sys.executable)' \
        2>/dev/null
}

if [[ -n ${PYTHON:-} ]]; then
    resolve "$PYTHON" && exit
    echo "PYTHON=$PYTHON is not a working Python 3.14 or later." >&2
    exit 1
fi

# Oldest first: h5py has no wheel for Python 3.15.
pyenv_root=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "${HOME:-}/.pyenv")}
for version in 3.{14..19}; do
    for candidate in "python$version" {/usr,/usr/local}/bin/"python$version" \
        "$pyenv_root/versions/$version"*/bin/python \
        "${HOME:-}/.local/share/uv/python/cpython-$version"*/bin/python3; do
        resolve "$candidate" && exit
    done
done
resolve python3 || resolve python || {
    echo "mellg needs Python 3.14 or later, and none was found." >&2
    echo "Install one (pyenv install 3.14, or uv python install 3.14), or name yours:" >&2
    echo "    make install PYTHON=/path/to/python" >&2
    exit 1
}
