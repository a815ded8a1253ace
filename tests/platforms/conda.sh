#!/usr/bin/env bash
# Builds the conda package, installs it in a new environment, and tries it there as a user would.
#
#   tests/platforms/conda.sh FOLDER [PYTHON]
#
# FOLDER lies outside the checkout, and PYTHON is a version, by default 3.11. It needs micromamba,
# mamba or conda.
set -euo pipefail
unset CDPATH

(($#)) || { echo "conda: name a folder to work in, as in: $0 /tmp/conda" >&2; exit 1; }
here=$(cd "$(dirname "$0")" && pwd -P)
python=${2:-3.11}
"$here/../../.conda/build" "$1" "$python"

cd "$1"
trial=$(mktemp -d "$PWD/trial.XXXX")
conda=$(type -P micromamba mamba conda | head -n 1) || true
"$conda" create --yes --prefix "$trial/env" --override-channels --channel "$PWD/channel" \
    --channel conda-forge "python=$python" gnuradio-nearfield gnuradio-grc

# The environment is not activated, since that would set GNU Radio's variables.
cd "$trial"
env -i HOME="$trial" PATH="$trial/env/bin:/usr/bin:/bin" python "$here/installed.py"
rm -rf "$trial"
