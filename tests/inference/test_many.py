"""Many groups at once, on local processes and on a Dask cluster over loopback."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import relfit as rf
from relfit.inference import groups, workers

PARTS = 60


@pytest.fixture(scope="module")
def data():
    units = pd.DataFrame({"part": np.repeat([f"{i:03}" for i in range(PARTS)], 20)})
    end = np.where(units["part"] == "007", 1e-6, 120)
    return rf.simulate(rf.Weibull(shape=2, scale=100), units, end=end, seed=0)


@pytest.fixture(scope="module")
def alone(data):
    return rf.fit_many(rf.Weibull(), data, by="part", workers=1)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as made,
    ):
        yield made


def test_each_row_is_that_groups_own_fit_or_its_reason(data, alone):
    frame = data.to_frame()
    own = rf.fit(rf.Weibull(), rf.read_lifetimes(frame[frame["part"] == "012"]))
    assert alone.table.loc["012", ["shape", "scale"]].to_dict() == pytest.approx(own.params)
    assert alone.fits["012"].params == pytest.approx(own.params)
    assert "None of the 20 units failed" in alone.table.loc["007", "error"]
    assert ((alone.table["error"] != "").sum(), len(alone.fits)) == (1, PARTS - 1)


def test_local_processes_change_nothing(data, alone):
    assert rf.fit_many(rf.Weibull(), data, by="part", workers=2).table.equals(alone.table)


@pytest.mark.slow
def test_posteriors_do_not_depend_on_workers_or_on_other_groups(data, client):
    few = data._rows(data["part"].isin(["001", "002", "003"]).to_numpy())
    options = {"by": "part", "method": "bayes", "sampler": "metropolis", "draws": 100, "seed": 5}
    here = rf.fit_many(rf.Weibull(), few, workers=1, **options).table
    there = rf.fit_many(rf.Weibull(), few._rows((few["part"] != "001").to_numpy()), client=client, **options).table
    assert there.equals(here.iloc[1:])


@pytest.fixture(params=["local", "cluster"])
def place(request):
    return {"workers": 2} if request.param == "local" else {"client": request.getfixturevalue("client")}


@pytest.mark.many_cases
def test_a_worker_killed_in_mid_run_loses_nothing(data, alone, place, tmp_path):
    marker = tmp_path / "killed"

    def die_once(fit):
        if fit.data["part"].iloc[0] == "030" and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {}

    assert rf.fit_many(rf.Weibull(), data, by="part", **place, decide=die_once).table.equals(alone.table)
    assert marker.exists()


@pytest.mark.slow
def test_a_group_that_kills_every_worker_fails_alone(data, place):
    def die(fit):
        if fit.data["part"].iloc[0] == "030":
            os.kill(os.getpid(), signal.SIGKILL)
        return {}

    errors = rf.fit_many(rf.Weibull(), data, by="part", **place, decide=die).table["error"]
    assert list(errors.index[errors != ""]) == ["007", "030"]


@pytest.mark.slow
def test_workers_that_always_die_end_the_run_early(data, monkeypatch):
    monkeypatch.setattr(workers, "_MOST_DEATHS_IN_A_ROW", 2)
    errors = rf.fit_many(rf.Weibull(), data, by="part", workers=2, decide=lambda _: os._exit(1)).table["error"]
    assert (errors.str.contains("not tried").sum(), errors.str.contains("Every worker").sum()) == (PARTS - 2, 2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Workers cannot tell that their parent has gone")
def test_workers_end_with_a_parent_that_is_killed():
    code = """if True:
        import os, time, relfit as rf
        data = rf.Lifetimes(time=range(1, 31), columns={"part": range(30)})
        stall = lambda fit: (print(os.getpid(), flush=True), time.sleep(100))
        rf.fit_many(rf.Exponential(), data, by="part", workers=2, decide=stall)
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.kill()
        killed = time.monotonic()
        # The pipe ends only when the last process that inherited it does.
        parent.stdout.read()
    assert time.monotonic() - killed < 90


@pytest.mark.slow
def test_an_interrupted_run_resumes_without_redoing_or_losing(data, alone, tmp_path, monkeypatch):
    few = data._rows((data["part"] < "010").to_numpy())
    fitted, real = [], groups.Job._fit

    def counted(job, key, own):
        if len(fitted) == 4 and "stop" not in fitted:
            fitted.append("stop")
            raise KeyboardInterrupt
        fitted.append(key)
        return real(job, key, own)

    def run(**options):
        return rf.fit_many(rf.Weibull(), few, by="part", workers=1, output=tmp_path, **options)

    monkeypatch.setattr(groups.Job, "_fit", counted)
    with pytest.raises(KeyboardInterrupt):
        run()
    resumed = run()
    assert resumed.table.equals(alone.table.iloc[:10])
    assert resumed.fits["000"].params == alone.fits["000"].params
    for age in (10, 50):
        table = run(decide=lambda fit, age=age: {"alive": fit.point.survival(age)}).table
        assert table.loc["003", "alive"] == alone.fits["003"].point.survival(age)
    assert sorted(fitted) == [*alone.table.index[:10], "stop"]
    with pytest.raises(rf.DataError, match="another model"):
        rf.fit_many(rf.Lognormal(), few, by="part", output=tmp_path)


def test_a_fault_in_the_decision_costs_one_row(data):
    few = data._rows((data["part"] < "003").to_numpy())
    table = rf.fit_many(rf.Weibull(), few, by="part", decide=lambda fit: 1 / int(fit.data["part"].iloc[0])).table
    assert table["error"].tolist() == ["ZeroDivisionError: division by zero", "", ""]
    assert table["decision"].iloc[1:].tolist() == [1, 0.5]


def test_a_resumed_run_fits_again_after_a_formula_is_edited(tmp_path):
    constants = {"factor": 1.0}

    class Edited(rf.Lifetime):
        rate = rf.parameter("positive", time_power=-1)

        def _cumulative_hazard(self, age):
            return constants["factor"] * self.rate * age

        def _log_hazard(self, age):
            return rf.math.log(constants["factor"] * self.rate) + 0 * age

    few = rf.Lifetimes(time=[10, 30, 100, 300], columns={"part": ["a", "a", "b", "b"]})
    for constants["factor"] in (1.0, 10.0):
        table = rf.fit_many(Edited(), few, by="part", workers=1, output=tmp_path).table
        assert table["rate"].to_numpy() == pytest.approx(np.array([0.05, 0.005]) / constants["factor"], rel=1e-4)
