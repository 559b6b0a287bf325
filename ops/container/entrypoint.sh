#!/bin/sh
# numba reads a cache only where it could also write, and the root may be read-only.
set -e
export NUMBA_CACHE_DIR="${TMPDIR:-/tmp}/kernels"
mkdir -p "$NUMBA_CACHE_DIR"
cp -R "${PRECOMPILED:-/opt/kernels}/." "$NUMBA_CACHE_DIR"
exec conan-stream "$@"
