"""Saved fits."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relfit as rf
from relfit.inference import pymc_compat, storage

FIXTURES = Path(__file__).parent / "saved"
DATA = rf.Lifetimes(time=[12, 30, 45, 71, 80], failed=[1, 1, 1, 1, 0], count=[1, 1, 1, 1, 2], time_unit="hours")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    rf.save(rf.sample(rf.Weibull(), DATA, draws=50, seed=0), path)
    return path


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.nc")), ids=lambda path: path.stem)
def test_files_of_every_released_format_open_whole(path):
    expected, fit = json.loads(path.with_suffix(".json").read_text()), rf.load(path)
    assert (fit.params, fit.method, fit.data._counts()) == (expected["params"], expected["method"], expected["data"])
    assert list(fit.diagnostics) == expected["diagnostics"]
    assert rf.loglik(fit.point, fit.data) == pytest.approx(expected["loglik"], rel=1e-7)
    assert fit.summary()["upper"].tolist() == [row["upper"] for row in expected["summary"]]
    if "rows" in expected:
        names = expected["rows"][0].split(",")
        rows = fit.data.to_frame()[names].head(8).to_csv(index=False, float_format="%.10g", lineterminator="\n")
        assert rows.splitlines() == expected["rows"]


def test_every_kind_of_data_has_a_file_of_the_first_format():
    kinds = {type(rf.load(path).data).__name__ for path in FIXTURES.glob("v1_*.nc")}
    assert kinds == {"Lifetimes", "Nevada", "Repairs", "Shocks", "Degradation", "ProofTests", "UsageClaims"}


@pytest.mark.parametrize("kind", ["lifetimes", "repairs", "usage"])
def test_a_fit_of_version_1_has_no_dates_but_compares_with_one_that_has(kind, tmp_path):
    old, new = (rf.load(FIXTURES / f"v{version}_dated_{kind}.nc") for version in (1, 2))
    assert old.data._dates is None
    assert not old.data._removed.any()
    assert new.data._dates.cutoff == np.datetime64("2024-12-31")
    assert old.data._matches(new.data)
    rf.save(old, tmp_path / "fit.nc")
    assert rf.load(tmp_path / "fit.nc").to_dict() == old.to_dict()


def test_the_warnings_of_the_reading_are_saved(tmp_path):
    claims = pd.DataFrame({"sold": ["2024-01-15", "2024-02-20"], "failed": ["2024-05-02", "2024-09-13"]})
    data = rf.read_lifetimes(claims, cutoff="2024-12-31", time_unit="days")
    rf.save(rf.fit(rf.Exponential(), data), tmp_path / "fit.nc")
    again = rf.fit(rf.Weibull(), rf.load(tmp_path / "fit.nc").data)
    assert "claims_only" in [found.code for found in again.diagnostics]


def test_arviz_opens_the_file(saved):
    idata, fit = pymc_compat.arviz().from_netcdf(str(saved)), rf.load(saved)
    assert np.array_equal(idata["posterior"]["shape"].to_numpy().ravel(), fit.draws.shape)
    assert idata["sample_stats"]["diverging"].dtype == bool
    assert fit.idata["log_likelihood"]["observed"].shape == (4, 50, 6)


def test_awkward_columns_and_names_survive(tmp_path):
    columns = {
        "lot": ["007", "7", None, "é", "7", "007"],
        "dose mg": [1.0, 2, 4, 1, 2, 4],
        "made": pd.to_datetime(["2024-01-01", None, "2024-03-01"] * 2),
        "zoned": pd.date_range("2024-01-01", periods=6, tz="UTC"),
        "line": pd.Categorical(["b", "a"] * 3, ["b", "a"]),
        "spare": pd.array([1, None, 3] * 2, dtype="Int64"),
        "ok": [True, False] * 3,
    }
    fit = rf.fit(
        rf.Regression(rf.Exponential(), "I(1 / `dose mg`) + line"), rf.Lifetimes([5, 9, 2, 7, 4, 3], columns=columns)
    )
    rf.save(fit, tmp_path / "fit.nc")
    opened = rf.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(opened.data.to_frame(), fit.data.to_frame())
    at = {"dose mg": 3, "line": "a"}
    assert opened.at(**at).survival(4).equals(fit.at(**at).survival(4))


def test_a_pymc_prior_is_kept_as_text(tmp_path):
    fit = rf.sample(rf.Exponential(rate=pymc_compat.pymc().Gamma.dist(2, 100)), DATA, sampler="metropolis", seed=0)
    rf.save(fit, tmp_path / "fit.nc")
    opened = rf.load(tmp_path / "fit.nc")
    assert opened.to_dict() == fit.to_dict()
    with pytest.raises(rf.ModelError, match="only as text"):
        rf.sample(opened.model, DATA)


def test_a_failed_write_leaves_the_old_file(saved, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    (tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(storage, "_write_chains", interrupted)
    with pytest.raises(KeyboardInterrupt):
        rf.save(rf.load(saved), tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.modify("relfit_format", storage.FORMAT_VERSION + 1), "newer relfit"),
        (lambda file: file.attrs.pop("relfit_format"), r"not written by rf\.save"),
        (lambda file: file["posterior/shape"].__setitem__((0, 0), 9.0), "checksum"),
        (lambda file: file.pop("posterior"), "damaged"),
    ],
)
def test_a_changed_file_is_refused_in_words(saved, tmp_path, change, message):
    (tmp_path / "fit.nc").write_bytes(saved.read_bytes())
    with h5py.File(tmp_path / "fit.nc", "r+") as file:
        change(file)
    with pytest.raises(rf.DataError, match=message):
        rf.load(tmp_path / "fit.nc")


@given(st.floats(0, 0.999))
def test_a_cut_file_is_refused(saved, share):
    content, cut = saved.read_bytes(), saved.with_name("cut.nc")
    cut.write_bytes(content[: int(share * len(content))])
    with pytest.raises(rf.DataError, match="damaged"):
        rf.load(cut)
