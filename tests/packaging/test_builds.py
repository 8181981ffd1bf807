"""The ways to build the light install, and what it does to a full one."""

import shutil
import sys
import sysconfig
import tomllib
from importlib.metadata import distributions

from tests.packaging.installs import Environment, idly
from tests.support.checkout import ROOT
from tests.support.patience import patient

pytestmark = patient

WHOLE = tomllib.loads((ROOT / "pyproject.toml").read_text())


def litter_in(source):
    return idly("git", "status", "--porcelain", "--ignored", cwd=source)


def test_a_wheel_from_the_sdist_has_what_the_git_url_gives(source, light, tmp_path):
    idly(sys.executable, "-m", "build", "--outdir", tmp_path, "packaging/client", cwd=source)
    assert litter_in(source) == ""
    environment = Environment(tmp_path / "venv")
    environment.install("--no-deps", *tmp_path.glob("*.whl"))
    assert environment.shipped() == light.shipped()


def test_it_has_every_file_of_agents(source, light):
    files = {*idly("git", "ls-files", "agents", cwd=source).split(), "arqond/py.typed"}
    assert files <= light.shipped().keys()


def test_its_version_and_bounds_are_those_of_the_whole(light):
    (installed,) = distributions(name="arqon-client", path=[str(light.site)])
    project = WHOLE["project"]
    assert installed.version == project["version"]
    assert installed.metadata["Requires-Python"] == project["requires-python"]
    visa = {f'{each}; extra == "visa"' for each in project["optional-dependencies"]["visa"]}
    assert visa < set(installed.requires) < {*visa, *project["dependencies"]}

    own = tomllib.loads((ROOT / "packaging/client/pyproject.toml").read_text())
    bounds = {*WHOLE["build-system"]["requires"], *project["dependencies"]}
    assert set(own["build-system"]["requires"]) - bounds == {"wheel"}


def test_installed_over_the_whole_it_leaves_a_controller_that_warns(source, light, tmp_path):
    both = Environment(tmp_path / "venv")
    # A copy, since this build does leave files behind.
    both.install("--no-deps", shutil.copytree(source, tmp_path / "whole"))
    (both.site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    alone = both.run("arqond", "--version")
    assert (alone.returncode, alone.stderr) == (0, "")

    both.install("--no-deps", source / "packaging/client")
    assert litter_in(source) == ""
    assert both.shipped() == light.shipped()
    together = both.run("arqond", "--version")
    assert (together.returncode, together.stdout) == (0, alone.stdout)
    assert "arqond and arqon-client are both installed" in together.stderr

    both.pip("uninstall", "--yes", "arqond", "arqon-client")
    assert list(both.site.rglob("*.py")) == []
