"""Every column is accounted for, and the warnings of a reading reach every result."""

import io

import pytest

import relfit as rf

CHART = "cohort,shipped,lot,0,1,2\n2024-01,1200,a,3,1,0\n2024-02,900,b,2,4,0\n2024-03,1000,b,1,0,0\n"


def roles(data):
    return {use.column: use.role for use in data._account.columns}


def test_each_column_has_a_role_or_is_said_to_have_none():
    text = "Hours,Status,Qty,Plant,Remark\n5,F,3,a,x\n9,S,4,b,y\n"
    data = rf.read_lifetimes(io.StringIO(text), keep="qty", ignore=["Remark"])
    assert roles(data) == {"Hours": "time", "Status": "status", "Qty": "kept", "Plant": "unused", "Remark": "ignored"}
    assert (data.count.sum(), list(data.columns)) == (2, ["Qty", "Plant"])
    assert all(f"'{column}'" in repr(data) for column in roles(data))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"keep": "lot"}, "no column 'lot'"),
        ({"ignore": ["plant", "lot"]}, "no column 'lot'"),
        ({"keep": "plant", "ignore": "Plant"}, "both keep= and ignore="),
        ({"ignore": 3}, "name of a column"),
        ({"ignore": ["time", "status", "plant"]}, "Every column"),
    ],
)
def test_mistakes_in_keep_and_ignore(given, message):
    with pytest.raises(rf.DataError, match=message):
        rf.read_lifetimes(io.StringIO("time,status,plant\n5,F,a\n"), **given)


def test_a_name_to_ignore_may_be_in_either_table():
    log, poles = io.StringIO("time,storm\n1,a\n3,b\n"), io.StringIO("time,failed,owner\n3,1,x\n6,0,y\n")
    found = roles(rf.read_shocks(log, units=poles, ignore=["storm", "owner"]))
    assert (found["storm"], found["owner"]) == ("ignored", "ignored")


def test_a_warning_of_the_reading_stays_with_every_result():
    with pytest.warns(rf.RelfitWarning, match="zero") as raised:
        data = rf.read_nevada(io.StringIO(CHART))
    models = {"constant": rf.Exponential(), "weibull": rf.Weibull()}
    results = [
        rf.fit(rf.Exponential(), data),
        rf.fit(rf.Exponential(), data.subset(lot="b")),
        rf.compare(models, data),
        rf.fit_many(rf.Exponential(), data, by="lot", workers=1),
    ]
    warned = str(raised.pop(rf.RelfitWarning).message)
    assert [result.diagnostics.count(warned) for result in results] == [1, 1, 1, 1]
