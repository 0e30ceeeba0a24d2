"""Saved results open whole; anything else gives a clear error, and loses nothing."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import AWKWARD, made_up_fit

from dmlcont import DataError, load
from dmlcont.results import storage

FIXTURES = Path(__file__).parents[1] / "fixtures"


def everything(fit):
    views = [
        fit,
        fit.conventional,
        fit.contrast(fit.params.index[0]),
        *map(fit.partial_effects, fit.grid),
    ]
    frames = [fit.diagnostics, fit.glance(), fit.bandwidth_sensitivity()]
    for view in views:
        frames += [view.tidy(), view.cov_params(), view.bandwidth, view.conf_int(uniform=True)]
    return frames, [str(view) for view in views]


@pytest.mark.parametrize(
    "fit",
    [
        made_up_fit(missing=[3], unreliable=[4], notes=("Poor overlap",), outcome=AWKWARD + "é"),
        made_up_fit([(2, 30), (2, 40), (3, 30)], n_clusters=40, repeats=3, spread=0.1),
        made_up_fit(method="regression"),
    ],
    ids=["gaps", "joint", "regression"],
)
def test_a_round_trip_is_exact(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    (frames, texts), expected = everything(load(tmp_path / "fit.json")), everything(fit)
    assert texts == expected[1]
    for found, original in zip(frames, expected[0], strict=True):
        pd.testing.assert_frame_equal(found, original, check_exact=True)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_released_format_opens(version):
    path = FIXTURES / f"format_{version}.json"
    stored = json.loads(path.read_text())["content"]["findings"]
    fit = load(path)
    named = stored.get("estimands") or {"curve": stored["curve"], "slope 1": stored["slopes"][0]}
    assert fit.params.tolist() == named["curve"]["corrected"]["values"]
    slope = fit.partial_effects().conventional
    expected = np.array(named["slope 1"]["conventional"]["covariance"], dtype=float)
    np.testing.assert_array_equal(slope.cov_params(), expected)
    assert fit.diagnostics["ess"].tolist() == stored["diagnostics"]["ess"]
    assert (fit.nobs, fit.glance()["n_clusters"].item()) == (999, 50)
    assert all("Dropped 1 of 1000 rows" in text for text in everything(fit)[1])
    assert fit.test_flat().pvalue < 0.001


def test_format_2_opens_with_its_groups_and_its_average_effect():
    path = FIXTURES / "format_2.json"
    stored, fit = json.loads(path.read_text())["content"]["findings"], load(path)
    assert fit.average_effect().params.tolist() == stored["average"]["corrected"]["values"]
    assert fit.groups[True].params.tolist() == stored["groups"][1]["curve"]["corrected"]["values"]
    assert fit.group_differences().confounding_bounds()["lower"].notna().all()
    assert fit.balance.to_numpy().tolist() == stored["balance"]["after"]


def test_format_2_keeps_its_limits_and_says_what_it_never_held():
    """The expected frames were written by the release that wrote the file."""
    fit = load(FIXTURES / "format_2.json")
    expected = json.loads((FIXTURES / "format_2_output.json").read_text())
    found = [
        fit,
        fit.partial_effects(),
        fit.contrast(),
        fit.average_effect(),
        fit.group_differences(),
    ]
    for estimates, frame in zip(found, expected, strict=True):
        frame = pd.DataFrame(frame)
        pd.testing.assert_frame_equal(estimates.tidy(uniform=True)[list(frame)], frame, rtol=1e-9)
        assert np.isinf(estimates.df).all()
    with pytest.raises(ValueError, match="Fit again"):
        fit.least_squares()


def test_a_failed_save_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    path = tmp_path / "fit.json"
    made_up_fit().save(path)
    before = path.read_bytes()

    def full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        made_up_fit(outcome="other").save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(FileNotFoundError, match="no folder"):
        made_up_fit().save(tmp_path / "nowhere" / "fit.json")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.json"
    made_up_fit().save(path)
    return path.read_bytes(), path


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda raw: raw[: len(raw) // 2], "truncated"),
        (lambda raw: b"", "truncated"),
        (lambda raw: b'{"cells": []}', "not a fit saved by dmlcont"),
        (lambda raw: b"\x80\x04pickle", "not a fit saved by dmlcont"),
        (lambda raw: raw.replace(b'"format_version": 4', b'"format_version": 99'), "newer dmlcont"),
        (lambda raw: raw.replace(b"50.0", b"60.0"), "checksum"),
    ],
)
def test_files_that_cannot_be_loaded(saved, damage, message):
    raw, path = saved
    path.write_bytes(damage(raw))
    with pytest.raises(DataError, match=message):
        load(path)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(place=st.floats(0, 1), cut=st.integers(0, 30), insert=st.binary(max_size=3))
def test_damaged_bytes_give_our_error_or_the_same_numbers(saved, place, cut, insert):
    raw, path = saved
    start = int(place * len(raw))
    path.write_bytes(raw[:start] + insert + raw[start + cut :])
    try:
        fit = load(path)
    except DataError:
        return
    assert fit.cov_params().equals(made_up_fit().cov_params())


@settings(max_examples=200, derandomize=True, deadline=None)
@given(data=st.data(), value=st.sampled_from([None, [], [[]], {}, "x", [1, [2]], 10**400, True]))
def test_damaged_content_with_a_valid_checksum_gives_our_error(saved, data, value):
    raw, path = saved
    document = json.loads(raw)
    holder, key = document, "content"
    while isinstance(holder[key], dict) and holder[key]:
        holder, key = holder[key], data.draw(st.sampled_from(sorted(holder[key])))
    holder[key] = value
    path.write_text(json.dumps(document | {"sha256": storage.files._checksum(document["content"])}))
    try:
        fit = load(path)
    except DataError:
        return
    assert fit.params.equals(made_up_fit().params)


def test_format_1_keeps_its_numbers_and_says_what_it_never_held(tmp_path):
    """The expected frames were written by the release that wrote the file."""
    fit = load(FIXTURES / "format_1.json")
    fit.save(tmp_path / "again.json")
    expected = json.loads((FIXTURES / "format_1_output.json").read_text())
    for opened in (fit, load(tmp_path / "again.json")):
        for found, frame in zip(everything(opened)[0], expected["frames"], strict=True):
            for name, values in frame.items():
                column = found[int(name) if name.isdigit() else name]
                numeric = isinstance(values[0], float)
                assert column.tolist() == (
                    pytest.approx(values, 1e-9, nan_ok=True) if numeric else values
                )
        assert list(vars(opened.test_flat()).values())[:2] == pytest.approx(expected["flat"])
        for question in (
            opened.average_effect,
            opened.confounding_bounds,
            lambda o=opened: o.balance,
        ):
            with pytest.raises(ValueError, match="Fit again"):
                question()
        assert opened.groups == {}
        assert opened.best_dose()["best"].sum() == 1


@pytest.mark.skipif(not hasattr(os, "chown"), reason="needs file groups")
def test_saving_over_a_file_keeps_its_group_and_mode(tmp_path):
    path = tmp_path / "fit.json"
    path.write_text("old")
    others = {1234} if os.geteuid() == 0 else set(os.getgroups()) - {path.stat().st_gid}
    if not others:
        pytest.skip("needs a user with two groups")
    os.chown(path, -1, group := others.pop())
    path.chmod(0o640)
    made_up_fit().save(path)
    assert (path.stat().st_gid, path.stat().st_mode & 0o777) == (group, 0o640)


@pytest.mark.parametrize("name", ["format_3", "format_3_rollout"])
def test_format_3_gives_what_its_release_gave(name):
    """The expected frames were written by the release that wrote the files."""
    fit = load(FIXTURES / f"{name}.json")
    for call, frame in json.loads((FIXTURES / "format_3_output.json").read_text())[name].items():
        found, frame = eval(call, {"fit": fit}).tidy(uniform=True), pd.DataFrame(frame)
        pd.testing.assert_frame_equal(found[list(frame)], frame, rtol=1e-9)
    assert "pre-test" not in str(fit) + fit.describe_methods()
    assert "forward selection" not in fit.describe_methods()
