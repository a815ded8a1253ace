#!/usr/bin/env bash
# Builds gr-nearfield for 64-bit ARM, and runs the demo and the tests of the kernels, the solver,
# the page's server and the history on an emulated Raspberry Pi 4 processor.
#
#   tests/platforms/arm64.sh FOLDER [PYTEST ARGS...]
#
# It needs Debian, with cmake, make, g++-aarch64-linux-gnu and qemu-user. Debian's ARM
# packages are unpacked into FOLDER, which a second run uses again. It needs no root, and installs
# nothing in the system. It takes about twenty minutes of processor time.
set -euo pipefail
unset CDPATH

die() { echo "arm64: $*" >&2; exit 1; }

(($#)) || die "name a folder for the ARM system, as in: $0 /tmp/arm64"
for tool in apt-get cmake make aarch64-linux-gnu-g++ qemu-aarch64; do
    command -v $tool >/dev/null ||
        die "$tool is missing; on Debian, install cmake make g++-aarch64-linux-gnu qemu-user"
done
checkout=$(cd "$(dirname "$0")/../.." && pwd -P)
folder=$(mkdir -p "$1" && cd "$1" && pwd -P)
shift
(($#)) || set -- tests/kernels tests/fit tests/localize/qa_{solver,recorded}.py \
    tests/web/qa_{access,api}.py tests/io/qa_history.py
system=$folder/system
python=$folder/python3

unpack_debian() {
    local package apt=(apt-get -q -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State="$folder/apt" -o Dir::State::status=/dev/null -o Dir::Cache="$folder/apt")
    mkdir -p "$folder"/apt/{lists,archives}/partial "$system"
    "${apt[@]}" update || true # a third party's source may have nothing for ARM
    "${apt[@]}" install --yes --download-only --no-install-recommends gnuradio pybind11-dev \
        libpython3-dev libopenblas0-pthread python3-{scipy,matplotlib,pandas,pip}
    for package in "$folder"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$system"; done
    touch "$folder/unpacked"
}

[[ -e $folder/unpacked ]] || unpack_debian

# The interpreter is a script that calls itself by its own name, so that it can start others.
# Unpacked packages have not chosen their BLAS, so the library path does.
cat >"$python" <<END
#!/bin/sh
exec qemu-aarch64 -cpu cortex-a72 -L "$system" -0 "$python" -E PYTHONHOME="$system/usr" \\
    -E LD_LIBRARY_PATH=/usr/lib/aarch64-linux-gnu/openblas-pthread "$system/usr/bin/python3" "\$@"
END
chmod +x "$python"
export OPENBLAS_NUM_THREADS=1

cd "$checkout"
"$python" cmake/probe.py pins >"$folder/pins.txt"
"$python" cmake/probe.py requirements run >"$folder/requirements.txt"
"$python" -m pip install --quiet --break-system-packages --only-binary :all: \
    -c "$folder/pins.txt" -r "$folder/requirements.txt" pytest

# The emulated interpreter tells CMake of its headers and its folders, as on the ARM machine itself.
cmake -S . -B "$folder/build" -DPython_EXECUTABLE="$python" -DCMAKE_INSTALL_PREFIX="$system/usr" \
    -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DCMAKE_CXX_FLAGS="-idirafter '$system/usr/include'"
cmake --build "$folder/build"
cmake --install "$folder/build" >/dev/null

"$python" -m gnuradio.nearfield demo
"$python" -m pytest -p no:cacheprovider -o faulthandler_timeout=0 "$@"
