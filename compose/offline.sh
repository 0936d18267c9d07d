#!/bin/sh
# Prepares a build that needs neither a registry nor a package index. Run it where Debian's packages
# and PyPI can be reached, on the processor architecture of the machines that will use the result.
#
#   offline.sh base [MIRROR]     make the image fadenum-base:bookworm, unless it exists (needs root)
#   offline.sh wheels [FOLDER]   download the wheels for that image (default: wheels/ beside this file),
#                                and those of $PACKAGES
set -eu

here=$(cd "$(dirname "$0")" && pwd)
image=fadenum-base:bookworm

fail() {
    echo "offline.sh: $1" >&2
    exit 2
}

base() {
    # An image without Python's headers is from an earlier release, and could not compile the core.
    if docker image inspect "$image" >/dev/null 2>&1 &&
        docker run --rm --network=none "$image" test -e /usr/include/python3.11/Python.h; then
        echo "$image exists; remove it to have it made again"
        return
    fi
    [ "$(id -u)" = 0 ] || fail "debootstrap needs root: run this with sudo"
    command -v debootstrap >/dev/null || fail "debootstrap is not installed"
    scratch=$(mktemp -d /var/tmp/fadenum-base.XXXXXX)
    trap 'rm -rf --one-file-system "$scratch"' EXIT
    trap 'exit 130' INT TERM
    umask 022
    debootstrap --variant=minbase --include=python3-venv,libpython3-dev,ca-certificates bookworm "$scratch/root" "$@"
    for unused in var/cache/apt var/lib/apt/lists usr/share/doc usr/share/man usr/share/locale; do
        rm -rf "${scratch:?}/root/$unused"/*
    done
    rm -f "$scratch"/root/usr/lib/python3.11/config-*/libpython*.a
    # Through a file, because in a pipe a failed tar would leave a torn image in the cache.
    tar -C "$scratch/root" -cf "$scratch/root.tar" .
    docker import "$scratch/root.tar" "$image"
}

wheels() {
    folder=${1:-$here/wheels}
    # For the base's Python and C library (3.11 and 2.36), whatever this machine has.
    set -- --python-version 3.11 --platform "manylinux2014_$(uname -m)"
    for glibc in $(seq 36 -1 17); do
        set -- "$@" --platform "manylinux_2_${glibc}_$(uname -m)"
    done
    mkdir -p "$folder"
    export FADENUM_UNCOMPILED=1 # pip builds fadenum only to learn what it needs
    set -- -P -m pip download --only-binary :all: --dest "$folder" --find-links "$folder" "$@"
    "${PYTHON:-python3}" "$@" "$here/.." cython ${PACKAGES:-}
    # The base has no C compiler, so the core is compiled with ziglang's.
    "${PYTHON:-python3}" "$@" ziglang || echo "offline.sh: the image will run uncompiled" >&2
    # The build tool comes last: the Dockerfile takes it as the sign that the set is whole.
    "${PYTHON:-python3}" "$@" hatchling
}

case ${1:-} in
base | wheels) "$@" ;;
*) fail "say 'base [MIRROR]' or 'wheels [FOLDER]'" ;;
esac
