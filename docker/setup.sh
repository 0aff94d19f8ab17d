#!/bin/sh
# The steps of the image. Run as root on Debian 13, from the sources in /opt/pdeinv:
#   setup.sh system   Debian's packages, and the user
#   setup.sh python   pdeinv and DOLFINx, in /opt/venv
set -eu
cd "$(dirname "$0")/.."

case "${1:-}" in
system)
    export DEBIAN_FRONTEND=noninteractive
    apt-get update
    apt-get install --yes --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv
    rm -rf /var/lib/apt/lists/*
    useradd --create-home --uid 1000 pdeinv
    install --directory --owner pdeinv --group pdeinv /data
    ;;
python)
    python3 -m venv /opt/venv
    /opt/venv/bin/pip install --no-cache-dir --constraint constraints.txt ".[fenics,demos]"
    # COPY keeps the modes of the checkout, which may be private to its owner.
    chmod -R a+rX .
    ;;
*)
    echo "usage: setup.sh system|python" >&2
    exit 2
    ;;
esac
