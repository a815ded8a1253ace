"""What pip and CMake install, and what ./run says on a machine that it cannot set up."""

import json
import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from support import ROOT

BUILD_INPUTS = """
    .gitignore CMakeLists.txt pyproject.toml README.md LICENSE cmake python grc examples apps
"""
MODULES = {
    str(path.relative_to(ROOT / "python"))
    for path in ROOT.glob("python/**/[!.]*.*[!~]")
    if path.suffix not in (".cc", ".h", ".so", ".pyc", ".md")
}
PAGE = {name for name in MODULES if name.startswith("nearfield/web/page/")}
FORMS = {path.name for path in ROOT.glob("grc/*.yml")}
SYSTEM_PYTHON = "/usr/bin/python3"
#: A compiler's launcher. It copies the objects that ./run has just compiled from the same sources,
#: where there are any, except for one small file that shows that pip's build can compile.
REUSE_OBJECTS = """#!/bin/sh
for argument; do [ "$last" = -o ] && object=$argument; last=$argument; done
case $object in *dispatch*) exec "$@" ;; esac
cp "$COMPILED/$object" "$object" 2>/dev/null || exec "$@"
"""

needs_cmake = pytest.mark.skipif(not shutil.which("cmake"), reason="CMake is not installed")
needs_debian = pytest.mark.skipif(
    not Path("/usr/lib/python3/dist-packages/gnuradio").is_dir(),
    reason="Debian's GNU Radio is not installed",
)


def call(*command, check=True, cwd=None, **environment):
    inherited = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NEARFIELD_PYTHON")}
    result = subprocess.run(
        [str(part) for part in command],
        env=inherited | {name: str(value) for name, value in environment.items()},
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def files_under(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the sources, at a path with a space, with a stray development build in it."""
    copy = tmp_path_factory.mktemp("source") / "gr nearfield"
    copy.mkdir()
    for name in BUILD_INPUTS.split():
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, copy / name)
    (copy / "python/nearfield/kernels/_native.so").write_text("a development build")
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built from a git URL, which pip clones and then builds as it does any folder."""
    pytest.importorskip("scikit_build_core")
    pytest.importorskip("pybind11")
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    folder = tmp_path_factory.mktemp("wheel") / "with space"
    folder.mkdir()
    git = "git -c user.name=test -c user.email=test@localhost".split()
    for step in "init", "add --all", "add --force python/nearfield/kernels", "commit -m all":
        call(*git, *step.split(), cwd=source, GIT_CONFIG_GLOBAL=os.devnull)
    (launcher := folder / "reuse").write_text(REUSE_OBJECTS)
    launcher.chmod(0o755)
    pip_wheel = "-m pip wheel --no-build-isolation --no-deps --no-index --no-cache-dir".split()
    # Unoptimised, because it compiles several times faster and packs the same files.
    quick = {
        "SKBUILD_CMAKE_ARGS": "-DCMAKE_BUILD_TYPE=Debug;-DCMAKE_CXX_FLAGS_DEBUG=-O0",
        "CMAKE_CXX_COMPILER_LAUNCHER": launcher,
        "COMPILED": Path(sys.prefix) / "run/build",
    }
    call(sys.executable, *pip_wheel, "-w", folder, f"git+{source.as_uri()}", TMPDIR=folder, **quick)
    (built,) = folder.glob("gr_nearfield-*.whl")
    return built


@pytest.fixture(scope="module")
def without_gnuradio(wheel, tmp_path_factory):
    """An environment with the wheel and every library of this one, except GNU Radio."""
    home = tmp_path_factory.mktemp("bare")
    call(sys.executable, "-m", "venv", "--without-pip", home)
    (packages,) = home.glob("lib/python*/site-packages")
    for folder in [*site.getsitepackages(), site.getusersitepackages()]:
        for entry in Path(folder).glob("*"):
            link = packages / entry.name
            ours = entry.name.startswith(("gnuradio", "pmt", "gr_nearfield", "__pycache__"))
            if not ours and entry.suffix != ".pth" and not link.exists():
                link.symlink_to(entry)
    call(home / "bin/python", "-m", "pip", "install", "--no-deps", "--no-index", wheel)
    return home


def test_wheel_holds_the_package_and_nothing_else_of_gnuradio(wheel):
    names = zipfile.ZipFile(wheel).namelist()
    packed = {name.removeprefix("gnuradio/") for name in names if name.startswith("gnuradio/")}
    (native,) = packed - MODULES
    assert native.startswith("nearfield/kernels/_native.cpython-")
    assert packed >= MODULES > PAGE > {"nearfield/web/page/index.html"}


def test_pip_installs_the_companion_forms(without_gnuradio):
    assert FORMS
    assert files_under(without_gnuradio / "share/gnuradio/grc/blocks") == FORMS


def test_file_commands_work_without_gnuradio(without_gnuradio, tmp_path):
    command = without_gnuradio / "bin/nearfield"
    call(command, "simulate", "-o", "scene", "--source", "60", "0.2", cwd=tmp_path)
    lines = call(command, "locate", "scene.sigmf-meta", "--json", cwd=tmp_path).stdout.splitlines()
    (found,) = json.loads(lines[0])["sources"]
    assert found["theta_deg"] == pytest.approx(60, abs=0.5)
    assert found["range_m"] == pytest.approx(0.2, rel=0.05)


def test_a_block_says_that_gnuradio_is_missing(without_gnuradio):
    script = "from gnuradio import nearfield; nearfield.localizer_sink"
    result = call(without_gnuradio / "bin/python", "-c", script, check=False)
    assert "localizer_sink block needs GNU Radio" in result.stderr.splitlines()[-1]


def test_the_demo_says_that_gnuradio_is_missing(without_gnuradio):
    result = call(without_gnuradio / "bin/nearfield", "demo", check=False)
    assert result.returncode != 0
    (line,) = result.stderr.splitlines()
    assert "GNU Radio" in line


@pytest.fixture(scope="module")
def cmake_install(source, tmp_path_factory):
    """Installs under a DESTDIR all but the kernels, which the wheel's tests compile."""
    build = tmp_path_factory.mktemp("build")
    pybind11 = pytest.importorskip("pybind11")

    def install(prefix, destination):
        settings = [
            f"-DCMAKE_INSTALL_PREFIX={prefix}",
            f"-Dpybind11_DIR={pybind11.get_cmake_dir()}",
        ]
        # As in a shell with no environment active: CMake must find GNU Radio's Python itself.
        cmake = shutil.which("cmake")
        said = call(cmake, "-S", source, "-B", build, *settings, PATH="/usr/bin:/bin").stdout
        call(cmake, "--install", build, "--component", "Unspecified", DESTDIR=destination)
        return said

    return install


@needs_cmake
@needs_debian
@pytest.mark.parametrize("prefix", ["/usr/local", "/usr"])
def test_cmake_installs_where_debian_looks(cmake_install, tmp_path, prefix):
    cmake_install(prefix, tmp_path)
    (package,) = tmp_path.glob("**/gnuradio/nearfield")
    searched = call(SYSTEM_PYTHON, "-c", "import sys; print(*sys.path)").stdout.split()
    assert f"/{package.parents[1].relative_to(tmp_path)}" in searched
    assert {name for name in files_under(package.parent) if not name.endswith(".pyc")} == MODULES
    root = tmp_path / prefix[1:]
    assert root / "lib" in package.parents
    assert files_under(root / "share/gnuradio/grc/blocks") == FORMS
    assert (root / "bin/nearfield").read_text().startswith(f"#!{SYSTEM_PYTHON}\n")


@needs_cmake
@needs_debian
def test_cmake_says_how_to_use_another_prefix_and_removes_stale_modules(cmake_install, tmp_path):
    prefix = tmp_path / "my radio"
    said = cmake_install(prefix, "")
    (stale,) = (package / "stale.py" for package in prefix.glob("**/gnuradio/nearfield"))
    stale.touch()
    cmake_install(prefix, "")
    assert not stale.exists()
    settings = dict(line.strip().split("=") for line in said.splitlines() if "PATH=" in line)
    assert files_under(Path(settings["GRC_BLOCKS_PATH"])) == FORMS
    script = "from gnuradio import gr, nearfield; print(nearfield.__file__)"
    assert call(SYSTEM_PYTHON, "-c", script, **settings).stdout.startswith(str(prefix))


def test_cmake_is_told_of_a_dependency_that_is_too_old(tmp_path):
    def missing_beside(version):
        (tmp_path / "aiohttp.egg-info").write_text(f"Name: aiohttp\nVersion: {version}\n")
        return call(sys.executable, ROOT / "cmake/probe.py", "missing", PYTHONPATH=tmp_path).stdout

    assert "aiohttp>=3.9" in missing_beside("3.8.4")
    assert "aiohttp" not in missing_beside("3.10.0rc1")


@pytest.fixture
def machine(tmp_path):
    """Runs a copy of ./run with nothing on PATH but the shell's basic tools and the given ones."""
    tools = tmp_path / "bin"
    tools.mkdir()
    for name in "bash cksum dirname env find flock ls mkdir readlink sort tail true".split():
        if path := shutil.which(name):
            (tools / name).symlink_to(path)
    shutil.copy(ROOT / "run", tmp_path)

    def refusal(*arguments, scripts=None, **environment):
        for name, body in (scripts or {}).items():
            (tools / name).write_text(f"#!/bin/sh\n{body}\n")
            (tools / name).chmod(0o755)
        result = call(tmp_path / "run", *arguments, check=False, PATH=tools, **environment)
        assert (result.returncode, result.stdout) == (1, "")
        return result.stderr.splitlines()

    return refusal


BARE_DEBIAN = {"id": "echo 1000", "dpkg-query": "exit 1", "apt-get": 'echo "apt $*"; exit 100'}


def test_run_says_what_to_install_where_there_is_no_apt(machine):
    (line,) = machine("demo")
    assert "install GNU Radio 3.10" in line
    assert "CMake" in line


def test_run_without_sudo_gives_the_command_for_root(machine):
    (line,) = machine("demo", scripts=BARE_DEBIAN)
    assert "no sudo" in line
    assert "apt-get install --no-install-recommends g++ make cmake" in line
    assert "xvfb" not in line


def test_run_announces_sudo_and_stops_when_apt_fails(machine):
    lines = machine("test", scripts=BARE_DEBIAN | {"sudo": 'echo "sudo used"; exec "$@"'})
    assert "installing system packages with sudo" in lines[0]
    assert lines[-3] == "sudo used"
    assert lines[-2].endswith("xvfb xauth gir1.2-gtk-3.0 libopenblas0-pthread")
    assert "apt failed" in lines[-1]


def test_run_names_an_interpreter_that_lacks_gnuradio(machine, tmp_path):
    scripts = {"python": "echo 'No module named gnuradio' >&2; exit 1"}
    (line,) = machine("demo", scripts=scripts, NEARFIELD_PYTHON=tmp_path / "bin/python")
    assert "bin/python cannot import GNU Radio (No module named gnuradio)" in line


def test_run_leaves_a_venv_that_it_did_not_make(machine, tmp_path):
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv/pyvenv.cfg").touch()
    (line,) = machine("demo")
    assert "was not made by ./run" in line
    assert os.listdir(tmp_path / ".venv") == ["pyvenv.cfg"]


def test_run_s_help_lists_its_own_commands_before_any_set_up(machine, tmp_path):
    listed = call(tmp_path / "run", "--help", check=False, PATH=tmp_path / "bin").stdout
    assert all(f"./run {name} " in listed for name in ("test", "companion", "python"))


def test_companion_refuses_before_any_set_up(machine, tmp_path):
    (tmp_path / "mine.grc").touch()
    assert "no flowgraph" in machine("companion", tmp_path / "typo.grc")[0]
    lines = machine("companion", tmp_path / "mine.grc", DISPLAY="", WAYLAND_DISPLAY="")
    assert "needs a display" in lines[0]
    assert not (tmp_path / ".venv").exists()


def test_the_first_flowgraph_of_a_new_user_logs_nothing_among_the_results(tmp_path):
    # GNU Radio 3.10.12 logs a line when it finds no preferences in the home folder.
    pytest.importorskip("gnuradio.gr")
    command = [sys.executable, "-m", "gnuradio.nearfield", "demo"]
    home = {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)}
    environment = {k: v for k, v in os.environ.items() if not k.startswith("GR_CONF")} | home
    table = subprocess.check_output(command, env=environment, text=True, timeout=60).splitlines()
    assert len(table) > 1
    assert all(row.split()[0].isdigit() for row in table[1:])
