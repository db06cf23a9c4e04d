#!/bin/sh
# Installs the DRO-B node from this bundle, with no network.
#
#   sudo sh install.sh KEYS [PREFIX [PORT]]     as a systemd service, run by the user "dronav"
#   sh install.sh KEYS PREFIX PORT no-service   for the current user, to be started by hand
#
# KEYS is a folder with node.key_secret and allowed/, from `dronav keys`. Add --core=N to choose
# the core that the node pins itself to. If anything fails, the release that was there stays.
set -eu

refuse() { echo "install.sh: $*" >&2; exit 2; }

bundle=$(cd "$(dirname "$0")" && pwd)
python=${PYTHON:-/usr/bin/python3}  # Not one from a home folder, which the service cannot read.

[ "$(getconf LONG_BIT)" = 64 ] ||
    refuse "this system is 32-bit, and numba exists only for 64-bit ones: install 64-bit Raspberry Pi OS"
here="$(uname -m) $("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')"
[ "$here" = "$(cat "$bundle/platform")" ] ||
    refuse "the bundle's machine and Python are $(cat "$bundle/platform"), and this system's are $here"
(cd "$bundle" && sha256sum --quiet --check SHA256SUMS) || refuse "the bundle is damaged"

PYTHONPATH=$bundle exec "$python" -B -P -S -m hil.target.installer "$bundle" "$@"
