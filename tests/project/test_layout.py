"""The tree, the public names and the files that repeat what the code says."""

import ast
import tomllib
from importlib import import_module

import pytest
from packaging.requirements import Requirement

from airfl.server.config import layer_of, resolve
from airfl.server.settings import FIELDS
from tests.places import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
ROWS = {"experiment": 4, "server": 3, "strategies": 2, "client": 1, "channel": 0, "learning": 0}
FORBIDDEN = {"channel": {"flwr", "torch"}, "learning": {"flwr"}}
# Every name here is promised to users. Add to it with care, and never take one away.
PUBLIC = {
    "channel": "Design Equipment Evaluation FadingChannels InputError Link LinkWarning Options "
    "Propagation Radio Result RunError Scenario complete_design design_link evaluate read_links",
    "strategies": "AirComp",
    "experiment": "Results plot run sweep",
}


def imports_of(package):
    for path in (ROOT / package).rglob("*.py*"):
        if path.suffix not in (".py", ".pyi"):
            continue
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("package", ROWS)
def test_a_package_imports_only_from_rows_below_its_own(package):
    imports = list(imports_of(package))
    ours = {parts[1] for parts in imports if parts[0] == "airfl"}
    assert package in ours
    assert all(ROWS[other] < ROWS[package] for other in ours - {package})
    assert not {parts[0] for parts in imports} & FORBIDDEN.get(package, set())


@pytest.mark.parametrize("package", PUBLIC)
def test_the_public_names_are_the_promised_ones_and_documented(package):
    module = import_module(f"airfl.{package}")
    assert sorted(module.__all__) == PUBLIC[package].split()
    assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_every_source_folder_is_installed_below_airfl_and_typed():
    folders = {path.parent for package in ROWS for path in (ROOT / package).rglob("__init__.py")}
    names = {".".join(("airfl", *folder.relative_to(ROOT).parts)) for folder in folders}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == names
    assert all((ROOT / package / "py.typed").exists() for package in ROWS)
    assert not (ROOT / "airfl").exists()


def test_flwr_run_offers_every_setting_with_its_default():
    config = dict(PROJECT["tool"]["flwr"]["app"]["config"])
    assert (config.pop("out"), config.pop("resume")) == ("auto", False)
    layer = layer_of(config)
    assert layer.keys() == FIELDS.keys()
    assert resolve(layer).scalars() == resolve().scalars()


def test_each_dependency_is_pinned_to_a_version_that_it_allows():
    lines = (ROOT / "requirements.txt").read_text().splitlines()
    pins = {
        Requirement(line).name: line.partition("==")[2]
        for line in lines
        if not line.startswith("#")
    }
    for needed in map(Requirement, PROJECT["project"]["dependencies"]):
        assert pins[needed.name] in needed.specifier


def test_the_citation_names_this_version():
    assert f"\nversion: {PROJECT['project']['version']}\n" in (ROOT / "CITATION.cff").read_text()
