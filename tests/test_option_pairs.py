"""Any two options are refused by name, or keep the invariances that every fit has.

A new option joins with one line in `OPTIONS`. A seeded sample of the pairs is quick, and the rest
are slow.
"""

import inspect
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal

from dmlcont import dml, dml_did, dml_lee_bounds, dml_rule, dml_shift, load

QUICK_PAIRS = 12
FUNCTIONS = dml, dml_did, dml_shift, dml_rule, dml_lee_bounds


@dataclass(frozen=True)
class Dosed:
    """A value in the dose's units."""

    value: object


# Each is an argument with its value. Those in capitals change the formula or the data instead.
OPTIONS = [
    ("grid", Dosed([2.0, 2.5])),
    ("grid", "wide"),
    ("learner", "linear"),
    ("density", "regps"),
    ("method", "additive"),
    ("method", "sdml"),
    ("correction", "paper"),
    ("bandwidth", Dosed(0.6)),
    ("bandwidth", "pointwise"),
    ("kernel", "gaussian"),
    ("step", Dosed(0.3)),
    ("dose_scale", "log"),
    ("density_floor", 0.3),
    ("folds", "fold"),
    ("repeats", 2),
    ("weights", "w"),
    ("cluster", "firm"),
    ("cluster", ["firm", "market"]),
    ("strata", "region"),
    ("small_sample", False),
    ("by", "sex"),
    ("instruments", "z"),
    ("family", "poisson"),
    ("offset", "u"),
    ("missing", "raise"),
    ("random_state", 7),
    ("n_jobs", 2),
    ("progress", True),
    ("start", "start"),
    ("controls", "never"),
    ("window", (-1, 1)),
    ("match_dose", True),
    ("anticipation", 1),
    ("first_change", True),
    ("on", "x"),
    ("depth", 1),
    ("cost", 0.5),
    ("minimize", True),
    ("budget", Dosed(2.3)),
    ("selected", "works"),
    ("EFFECTS", "firm"),
    ("DOSE", "joint"),
    ("DOSE", "arms"),
    ("DOSE", "heap"),
    ("OUTCOME", "binary"),
    ("ROWS", "incomplete"),
]
# The words by which a refusal may name what is no argument.
WORDS = {
    "EFFECTS": "fixed effects",
    "joint": "joint dose|one dose",
    "arms": "few values|distinct values",
    "incomplete": "missing value",
}
FIXED = {"formula", "data", "unit", "time", "shifts"}  # which every call has
LABELS = ["firm", "market", "region", "fold", "sex", "unit"]


def arguments_of(function):
    return set(inspect.signature(function).parameters) - FIXED


def pairs():
    found = []
    for function in FUNCTIONS:
        own = [o for o in OPTIONS if o[0].isupper() or o[0] in arguments_of(function)]
        found += [(function, a, b) for a, b in combinations(own, 2) if a[0] != b[0]]
    quick = np.random.default_rng(0).permutation(len(found)) < QUICK_PAIRS
    for (function, *pair), is_quick in zip(found, quick, strict=True):
        names = (f"{name}={getattr(value, 'value', value)}" for name, value in pair)
        marks = [] if is_quick else [pytest.mark.slow]
        yield pytest.param(
            function, dict(pair), id="-".join([function.__name__, *names]), marks=marks
        )


def units_with(chosen, n=300):
    rng = np.random.default_rng(0)
    x, z, a, b = rng.normal(size=(4, n))
    data = pd.DataFrame({"unit": np.arange(n), "x": x, "z": z, "u": 2 + b / 2})
    data["firm"], data["market"], data["sex"] = data.unit // 6, data.unit % 23, data.unit % 2
    data["region"], data["fold"], data["w"] = data.firm % 3, data.firm % 2, rng.uniform(1, 3, n)
    dose = np.exp(0.8 + 0.08 * x + 0.15 * z + 0.15 * a)
    kinds = {"arms": np.clip(np.round(2 * dose) / 2, 1.5, 3), "heap": np.minimum(dose, 2.5)}
    return data.assign(t=kinds.get(chosen.get("DOSE"), dose))


def data_with(function, chosen):
    data, rng = units_with(chosen), np.random.default_rng(1)
    effect = data.t
    if function is dml_did:
        data = data.assign(start=rng.choice([2003, 2004, 0], len(data)))
        data = data.merge(pd.DataFrame({"year": range(2001, 2006)}), how="cross")
        effect = data.t * (data.year >= data.start) * (data.start > 0)
        if "first_change" in chosen:
            data["t"] = data.u + effect
        elif not {"start", "match_dose"} & {*chosen}:
            data["t"] = effect
    data["y"] = effect + data.x**2 / 2 + rng.normal(size=len(data))
    if "family" in chosen:
        data["y"] = data.y.clip(lower=1) - 1
    if "OUTCOME" in chosen:
        data["y"] = 1.0 * (data.y > data.y.median())
    if function is dml_lee_bounds:
        data["works"] = data.t + rng.normal(size=len(data)) > 1.7
        data["y"] = data.y.where(data.works | ("selected" in chosen))
        data["x"] = data.x.mask((data.index % 37 == 5) & ("ROWS" in chosen))
    elif "ROWS" in chosen:
        data["y"] = data.y.mask(data.index % 37 == 5)
    return data


@dataclass(frozen=True)
class Form:
    """One way to write the same data down."""

    outcome: float = 1.0
    origin: float = 0.0
    dose: float = 1.0
    relabelled: bool = False

    def of(self, data):
        data = data.assign(y=self.origin + self.outcome * data.y, t=self.dose * data.t)
        if self.relabelled:
            data = data.assign(w=1000 * data.w, **{k: data[k].map("L{:03}".format) for k in LABELS})
            data.index = [f"row {k % 50}" for k in range(len(data), 0, -1)]
        return data


def fit(function, chosen, form):
    options = {"folds": 2, "repeats": 1, "grid": Dosed([2.0, 2.5])} | chosen
    options = {
        name: (form.dose * np.array(value.value)).tolist() if isinstance(value, Dosed) else value
        for name, value in options.items()
        if not name.isupper()
    }
    formula = "y ~ t | x" + " | firm" * ("EFFECTS" in chosen)
    if chosen.get("DOSE") == "joint":
        formula = formula.replace("t", "t + u", 1)
        for name, other in (("grid", [2.0]), ("bandwidth", 0.6), ("step", 0.3)):
            if not isinstance(options.get(name, ""), str):
                options[name] = {"t": options[name], "u": other}
    if function is dml_did:
        options |= {"unit": "unit", "time": "year"}
        options |= {"start": "start"} if "match_dose" in chosen else {}
    if function is dml_shift:
        cap = 2.5 * form.dose
        del options["grid"]
        options["shifts"] = {"cap": f"pmin(t, {cap})", "some": "t * (1 + (x > 0) / 20)"}
    if "cost" in chosen:
        options["cost"] *= form.outcome / form.dose
    data = form.of(data_with(function, chosen))
    before = data.copy()
    with warnings.catch_warnings(record=True) as caught, parallel_config(backend="threading"):
        warnings.simplefilter("always")
        result = function(formula, data, **options)
    pd.testing.assert_frame_equal(data, before)
    return result, [warning.category for warning in caught]


def estimates_of(result):
    """Each kind of estimate that a result has, with the power of the dose in its units."""
    if hasattr(result, "selection"):
        return bounds_of(result)
    asked = {
        "curve": (lambda: result, 0),
        "contrast": (lambda: result.contrast(result.params.index[-1]), 0),
        "slope": (lambda: result.partial_effects(), 1),
        "average": (lambda: result.average_effect(), 1),
        "least squares": (lambda: result.least_squares(), 1),
        "smoothed": (lambda: result.smoothed(), 0),
        "differences": (lambda: result.group_differences(), 0),
    }
    if hasattr(result, "leaves"):
        asked = {"curve": asked["curve"]}
    elif not hasattr(result, "partial_effects"):  # shifts
        asked = {name: (asked[name][0], 0) for name in ("curve", "contrast", "least squares")}
    if hasattr(result, "overall"):
        asked |= {
            "overall": (result.overall, 0),
            "events": (lambda: result.event_study(slope=True), 1),
        }
    found = {}
    for name, (ask, power) in asked.items():
        with suppress(ValueError):
            found[name] = ask().tidy(), power
    return found


def bounds_of(result):
    """Each bound and limit as an estimate, with the interval's width as the standard error."""
    tables = {"curve": result.tidy()}
    with suppress(ValueError):
        tables["contrast"] = result.contrast(result.tidy().term.iloc[-1]).tidy()
    found = {}
    for name, table in tables.items():
        table["std.error"], table["df"] = table["conf.high"] - table["conf.low"], 1 + table.trimmed
        ends = [
            table.assign(estimate=table[k]) for k in ("lower", "upper", "conf.low", "conf.high")
        ]
        found[name] = pd.concat(ends, ignore_index=True), 0
    return found


def assert_same(first, second, form, has_level, in_logs=False):
    assert first.keys() == second.keys()
    for name, (usual, power) in first.items():
        other = second[name][0]
        unit = form.outcome / np.where(usual.term == "u", 1, form.dose**power)
        unit = unit / form.outcome ** (in_logs and name in ("average", "least squares"))
        origin = form.origin * (has_level and name in ("curve", "smoothed"))
        slack = 1e-5 * usual["std.error"].max()
        assert_allclose((other.estimate - origin) / unit, usual.estimate, 1e-6, slack, err_msg=name)
        assert_allclose(other["std.error"] / unit, usual["std.error"], 1e-5, err_msg=name)
        assert_allclose(other.df, usual.df, 1e-5, err_msg=name)
        assert_array_equal(other.reliable, usual.reliable, err_msg=name)


def test_the_table_has_every_argument():
    assert all(arguments_of(f) <= {name for name, _ in OPTIONS} for f in FUNCTIONS)


@pytest.mark.parametrize(("function", "chosen"), list(pairs()))
def test_a_pair_is_refused_by_name_or_keeps_the_invariances(function, chosen, tmp_path):
    try:
        result, told = fit(function, chosen, Form())
    except ValueError as error:
        refusal = str(error)
    else:
        refusal = ""
    if refusal:
        names = [WORDS.get(name) or WORDS.get(str(value), name) for name, value in chosen.items()]
        assert re.search("|".join(names), refusal), refusal
        return

    # A round grid stays round under a power of ten, and a 0/1 outcome has no other units.
    form = Form(dose=100, relabelled=True)
    if "OUTCOME" not in chosen:
        form = replace(form, outcome=3.7, origin=0 if "family" in chosen else -50)
    other, told_too = fit(function, chosen, form)
    has_level = function in (dml, dml_lee_bounds)
    assert_same(estimates_of(result), estimates_of(other), form, has_level, "family" in chosen)
    assert told == told_too

    result.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert_same(estimates_of(result), estimates_of(loaded), Form(), has_level=False)
    assert (str(loaded), loaded.describe_methods()) == (str(result), result.describe_methods())
