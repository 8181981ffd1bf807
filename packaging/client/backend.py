"""Builds arqon-client from the source two directories up.

setuptools cannot reach above a project's directory, and reuses what earlier builds left in it. So
each build lays out an ordinary project in a temporary directory, and setuptools builds that. The
sdist is that project, and needs neither this file nor the checkout.
"""

import re
import shutil
import tomllib
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w
from setuptools import build_meta

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

# Where both distributions are installed, the real package wins over a module of the same name.
# The error has no `name`, or `from arqond import daemon` would swallow it.
STAND_IN = '''\
"""Stands in for a part of the controller, to say why it is absent."""

raise ModuleNotFoundError(
    f"{__name__} is part of the controller, which the light install (arqon-client) leaves out. "
    "To get it, run `pip uninstall arqon-client`, and then `pip install .` in arqond's checkout."
)
'''


def build_wheel(
    wheel_directory: str,
    config_settings: dict[str, Any] | None = None,
    metadata_directory: str | None = None,
) -> str:
    destination = Path(wheel_directory).resolve()
    with _in_plain_project():
        return str(build_meta.build_wheel(str(destination), config_settings))


def build_sdist(sdist_directory: str, config_settings: dict[str, Any] | None = None) -> str:
    destination = Path(sdist_directory).resolve()
    with _in_plain_project():
        return str(build_meta.build_sdist(str(destination), config_settings))


@contextmanager
def _in_plain_project() -> Iterator[None]:
    whole, light = (
        tomllib.loads((place / "pyproject.toml").read_text("utf-8")) for place in (ROOT, HERE)
    )
    with TemporaryDirectory() as directory, chdir(directory):
        _copy_source(light["tool"]["arqon-client"]["arqond"])
        Path("pyproject.toml").write_text(tomli_w.dumps(_describe(whole, light)), "utf-8")
        yield


def _copy_source(parts: list[str]) -> None:
    caches = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "agents", "agents", ignore=caches)
    Path("arqond").mkdir()
    for path in (ROOT / "arqond").iterdir():
        is_taken = path.stem in parts or path.name in ("__init__.py", "__main__.py", "py.typed")
        if is_taken and path.is_file():
            shutil.copy(path, "arqond")
        elif is_taken:
            shutil.copytree(path, Path("arqond", path.name), ignore=caches)
        elif (path / "__init__.py").exists():
            Path("arqond", f"{path.name}.py").write_text(STAND_IN, "utf-8")


def _describe(whole: dict[str, Any], light: dict[str, Any]) -> dict[str, Any]:
    project, taken = whole["project"], light["tool"]["arqon-client"]
    bounded = {re.split(r"[^\w.-]", each)[0]: each for each in project["dependencies"]}
    return {
        "build-system": whole["build-system"],
        "project": {
            "name": light["project"]["name"],
            "description": light["project"]["description"],
            "version": project["version"],
            "requires-python": project["requires-python"],
            "dependencies": [bounded[name] for name in taken["dependencies"]],
            "optional-dependencies": {
                name: project["optional-dependencies"][name] for name in taken["extras"]
            },
            "scripts": {name: project["scripts"][name] for name in taken["scripts"]},
        },
        "tool": {"setuptools": whole["tool"]["setuptools"]},
    }


# Python has just cached this module, which is all that a build would leave in the checkout.
shutil.rmtree(HERE / "__pycache__", ignore_errors=True)
