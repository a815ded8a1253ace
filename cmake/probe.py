"""Answers what CMake and ./run need to know about the interpreter that runs this file.

site PREFIX         the package folder under PREFIX that it searches, relative to PREFIX
missing [NAME...]   which of the project's dependencies, and of NAMEs, it lacks or has too old
requirements GROUP  what to install, a line each, for "run" or for "test"
pins                constraints that keep the numerical libraries it has at their versions
"""

import re
import site
import sys
import tomllib
from importlib import metadata
from pathlib import Path

PYPROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
DEPENDENCIES: list[str] = PYPROJECT["project"]["dependencies"]


def installed_version(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


def site_folder(prefix: str) -> str:
    # Debian's folders follow no one pattern: /usr/lib/python3 but /usr/local/lib/python3.11.
    root = Path(prefix).resolve()
    for name in [*site.getsitepackages(), site.getusersitepackages()]:
        folder = Path(name).resolve()
        if root in folder.parents and folder.relative_to(root).parts[0].startswith("lib"):
            return str(folder.relative_to(root))
    return ""


def is_met(requirement: str) -> bool:
    name, _, least = requirement.partition(">=")
    version = installed_version(name)
    found, wanted = ([*map(int, re.findall(r"\d+", each))] for each in (version or "", least))
    return version is not None and found >= wanted


def missing(*extra: str) -> str:
    return " ".join(line for line in [*DEPENDENCIES, *extra] if not is_met(line))


def requirements(group: str) -> str:
    if group == "test":
        return "\n".join(PYPROJECT["dependency-groups"]["test"])
    build = PYPROJECT["build-system"]["requires"]
    return "\n".join(DEPENDENCIES + [line for line in build if line.startswith("pybind11")])


def pins() -> str:
    # GNU Radio, scipy and matplotlib are compiled against the numpy that came with them.
    versions = {name: installed_version(name) for name in ("numpy", "scipy", "matplotlib")}
    return "\n".join(f"{name}=={version}" for name, version in versions.items() if version)


if __name__ == "__main__":
    answer = {"site": site_folder, "missing": missing, "requirements": requirements, "pins": pins}
    print(answer[sys.argv[1]](*sys.argv[2:]))
