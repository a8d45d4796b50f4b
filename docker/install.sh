#!/bin/sh
# Install all that the demos and the tests need. Run as root, on Debian 13 or in the upstream DOLFINx image.
#
#   install.sh system                   the distribution's packages, and the user "demo" with /results
#   install.sh python SOURCE [EXTRAS]   the package from the folder SOURCE
set -eu

case "${1:-}" in
system)
    packages="ca-certificates gcc libc6-dev python3-dev python3-venv"
    # VTK draws with no screen through EGL and Mesa's software renderer.
    packages="$packages libegl1 libgl1 libopengl0 libgl1-mesa-dri libosmesa6 libxrender1"
    # Gmsh's wheel needs these even with no screen. There is no wheel for ARM.
    packages="$packages libglu1-mesa libxcursor1 libxft2 libxinerama1 libgomp1"
    [ "$(uname -m)" != aarch64 ] || packages="$packages python3-gmsh"
    if ! python3 -c "import importlib.util as u; assert u.find_spec('dolfinx')" 2>/dev/null; then
        packages="$packages python3-dolfinx python3-scipy python3-numba"
    fi
    apt-get update
    DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends $packages
    apt-get clean
    id demo >/dev/null 2>&1 || useradd --create-home demo
    install -d -o demo -g demo /results
    ;;
python)
    # The upstream image keeps DOLFINx in an environment of its own, which a new one would not see.
    python=python3
    if python3 -c "import sys; sys.exit(sys.prefix != sys.base_prefix)"; then
        python3 -m venv --system-site-packages /opt/venv
        python=/opt/venv/bin/python
    fi
    # pip builds in the source folder, which may be read-only.
    copy=$(mktemp -d)
    trap 'rm -rf "$copy"' EXIT
    (cd "$2" && cp -r pyproject.toml README.md LICENSE dolfinx_bounds "$copy")
    "$python" -m pip install --no-cache-dir "${copy}[${3:-plot,mesh}]"
    ;;
*)
    echo "usage: install.sh system | python SOURCE [EXTRAS]" >&2
    exit 2
    ;;
esac
