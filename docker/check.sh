#!/usr/bin/env bash
# Build the image and run a case on two ranks in it. With no Docker engine, buildah does both,
# on a base made by debootstrap; that needs root, and no image registry.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT

two_ranks='
    set -eu
    test "$(id -u)" != 0
    forms() { find "$MELLG_CACHE" -name "libffcx*.so" | sort; }
    compiled=$(forms)
    test -n "$compiled"
    mellg example bar
    export SLURM_JOBID=1 SLURM_NODELIST=localhost SLURM_NNODES=1 SLURM_TASKS_PER_NODE=2
    timeout 600 mpirun -n 2 mellg run bar.toml -o out --set time.end="10 ps"
    test -s out/table.csv
    grep -Eq "\"ranks\": *2" out/run.json
    test "$(forms)" = "$compiled" || { echo "The run had to compile forms." >&2; exit 1; }
'

with_docker() {
    docker build ${BASE:+--build-arg "BASE=$BASE"} -f "$root/docker/Dockerfile" -t mellg "$root"
    docker run --rm mellg sh -c "$two_ranks"
}

# The images live in the temporary folder, apart from any of the user's own.
builder() { buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs "$@"; }

make_base() {
    local container
    debootstrap --variant=minbase forky "$work/base" ${MIRROR:+"$MIRROR"} >"$work/base.log" ||
        { tail "$work/base.log" >&2; exit 1; }
    container=$(builder from scratch)
    builder add --quiet "$container" "$work/base" /
    builder commit --quiet --rm "$container" localhost/mellg-base
}

# The host's pip knows its index and certificates; the one in the image would not.
make_context() {
    "$root/scripts/copy-source.sh" "$work/context"
    "$root/.venv/bin/python" -m pip --disable-pip-version-check --quiet download --no-deps \
        --python-version 3.14 --only-binary :all: \
        --requirement "$root/requirements.lock" --dest "$work/context/docker/wheels"
}

with_buildah() {
    if ((EUID)) || ! type buildah debootstrap &>/dev/null; then
        echo "No Docker engine answers. Start one, or run this as root after" >&2
        echo "    apt-get install buildah debootstrap" >&2
        exit 1
    fi
    export BUILDAH_ISOLATION=chroot
    make_base
    make_context
    builder bud --pull-never --build-arg BASE=localhost/mellg-base \
        -f "$work/context/docker/Dockerfile" -t localhost/mellg "$work/context"
    builder run "$(builder from --pull-never localhost/mellg)" -- sh -c "$two_ranks"
}

if timeout 20 docker info &>/dev/null; then with_docker; else with_buildah; fi
echo "The image ran the example on two ranks."
