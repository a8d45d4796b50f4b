#!/bin/sh
# Run demos under MPI with no screen. Each leaves its output and pictures in a folder of its name here.
#
#   run-demos.sh [NAME...]   all of demos/*.py by default, on RANKS ranks (2 by default)
set -eu
demos=$(cd "$(dirname "$0")/../demos" && pwd)

if [ ! -w . ]; then
    echo "$PWD is not writable by user $(id -u). Pass --user \"\$(id -u):\$(id -g)\" to docker run." >&2
    exit 2
fi
# Compiled forms are cached under HOME, and a user given by number has none.
if [ ! -w "${HOME:-/nonexistent}" ]; then
    HOME=$(mktemp -d)
    export HOME
fi
export PYVISTA_OFF_SCREEN=true MPLBACKEND=Agg OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
export VTK_DEFAULT_OPENGL_WINDOW=vtkEGLRenderWindow
export OMPI_MCA_btl=self,sm PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

[ $# -gt 0 ] || set -- "$demos"/*.py
failed=
for demo; do
    name=$(basename "$demo" .py)
    if [ ! -f "$demos/$name.py" ]; then
        echo "There is no demo \"$name\" in $demos." >&2
        exit 2
    fi
    echo "== $name"
    mkdir -p "$name"
    (cd "$name" && timeout -k 10 1800 mpiexec -n "${RANKS:-2}" python3 "$demos/$name.py" </dev/null >output.txt 2>&1) ||
        failed="$failed $name"
    cat "$name/output.txt"
done
if [ -n "$failed" ]; then
    echo "Failed:$failed" >&2
    exit 1
fi
