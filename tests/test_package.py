"""The public names, what an import loads, and the messages for missing extras."""

import ast
import inspect
from pathlib import Path

import pytest
from process import run

import dmlcont

MODULES = [dmlcont, dmlcont.learners, dmlcont.densities, dmlcont.datasets]
# A stage imports only from itself and those before it.
STAGES = [
    *("_version", "keys", "language", "remedies", "errors", "arrays", "labels", "arguments"),
    *("progress", "catching", "datasets", "inference", "formula", "fixed_effects", "data"),
    *("plan", "learners", "densities", "crossfit", "results", "checks"),
    *("estimands.population", "estimands.reference", "estimands.average_effect"),
    *("estimands.selection", "estimands.protocol", "stages"),
    *("estimands", "shards", "did", "api", "__init__"),
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def public_objects():
    for module in MODULES:
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def members(kind):
    """Its own members, and those that it has only from classes that are not public."""
    public, found = {value for _, value in public_objects() if inspect.isclass(value)}, {}
    for base in kind.__mro__:
        if base is not kind and (base in public or not base.__module__.startswith("dmlcont")):
            break
        found = dict(vars(base)) | found
    return found


def interface():
    for name, value in public_objects():
        made_by_us = name.endswith((".Estimates", "Results", ".Comparison", ".Bounds"))
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        yield name + (signature(value) if callable(value) and not (made_by_us or is_error) else "")
        if made_by_us or name.endswith((".Learner", ".Density", ".Training", ".Simulation")):
            for member, item in members(value).items():
                if not member.startswith("_"):
                    yield f"{name}.{member}" + (signature(item) if callable(item) else "")


def test_public_names_and_signatures():
    """Programs rely on every line of this file. Lines and keyword arguments may only be added."""
    pinned = (Path(__file__).parent / "fixtures" / "interface.txt").read_text().splitlines()
    assert sorted(interface()) == pinned


def test_every_public_name_is_documented():
    reference = (Path(__file__).parents[1] / "docs" / "reference.md").read_text("utf-8")
    for line in interface():
        assert line.partition("(")[0].rpartition(".")[2] in reference
    assert all(value.__doc__ for _, value in public_objects())


def stage_of(module):
    return STAGES.index(max((s for s in STAGES if f"{module}.".startswith(f"{s}.")), key=len))


def imports():
    root = Path(dmlcont.__file__).parent
    for path in root.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "dmlcont":
                for each in node.names:
                    own = ".".join(path.relative_to(root).with_suffix("").parts)
                    yield own, f"{node.module}.{each.name}".removeprefix("dmlcont.")


def test_no_import_goes_against_the_flow():
    assert [pair for pair in imports() if stage_of(pair[1]) > stage_of(pair[0])] == []


def test_only_the_front_imports_did():
    users = {own for own, other in imports() if other.startswith("did.")}
    assert {own for own in users if not own.startswith("did.")} == {"__init__"}


def test_an_import_and_a_fit_load_nothing_heavy():
    code = """
        import sys, dmlcont
        heavy = {"torch", "rpy2", "matplotlib", "distributed"}
        print(heavy & set(sys.modules), "sklearn" in sys.modules)
        dmlcont.dml("y ~ t | .", dmlcont.datasets.simulate("bounded", 500).data, folds=2)
        print(heavy & set(sys.modules))
    """
    assert run(code).splitlines() == ["set() False", "set()"]


@pytest.mark.parametrize(
    ("learner", "module", "message"),
    [
        ("nn", "torch", "The learner 'nn' needs torch: install it with `pip install torch`."),
        ("grf", "rpy2", "The grf learner needs rpy2: install it with `pip install rpy2`."),
    ],
)
def test_a_missing_extra_gets_one_sentence(learner, module, message):
    code = f"""
        import sys

        class Absent:
            def find_spec(self, name, *rest):
                if name == {module!r}:
                    raise ModuleNotFoundError(name, name=name)

        sys.meta_path.insert(0, Absent())
        import dmlcont
        try:
            dmlcont.dml("y ~ t | .", dmlcont.datasets.simulate("bounded").data, learner={learner!r})
        except ImportError as error:
            print(error)
    """
    assert run(code) == message + "\n"
