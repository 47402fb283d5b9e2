#!/bin/sh
# Installs whichever of the packages in debian-packages.txt are missing.
# PACKAGE:COMMAND is not needed where that command exists: other builds of Node.js conflict with Debian's.
set -eu

wanted=$(sed 's/#.*//' "$(dirname "$0")/debian-packages.txt")
if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian. Tests are skipped where the like of these packages is missing:" $wanted >&2
    exit 0
fi

missing=
for entry in $wanted; do
    package=${entry%:*}
    if [ "$package" != "$entry" ] && command -v "${entry#*:}" >/dev/null; then
        continue
    fi
    dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=
if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "Some tests will be skipped. To run them, as root: apt-get install$missing" >&2
        exit 0
    fi
    as_root=sudo
fi
# A machine for CI is thrown away, so dpkg need not wait for the disk after each file.
unsynced=${CI:+-o Dpkg::Options::=--force-unsafe-io}
echo "Installing Debian packages:$missing"
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq -y --no-install-recommends $unsynced $missing >/dev/null
