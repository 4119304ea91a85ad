"""The kind of data, from a table's columns."""

import io

import pandas as pd
import pytest

from relfit.data.readers.kinds import recognise


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("lifetimes", "time,event 5,1 6,0"),
        ("lifetimes", "unit,hours a,5 b,6"),
        ("lifetimes", "unit,time,status,load,level,mileage a,5,F,1,2,900 b,6,S,2,3,"),
        ("lifetimes", "time,status,x1,x2 5,F,1,2"),
        ("lifetimes", "serial,sold,returned a,45301,45311"),
        ("lifetimes", "serial,shipped,returned a,2024-01-05,"),
        ("lifetimes", "id,time,status,load 1,5,F,2 1,3,S,2 2,4,F,3 2,6,F,3"),
        ("lifetimes", "km,status 500,F"),
        ("lifetimes", "Laufzeit,Zustand 5,defekt"),
        ("lifetimes", "hours,failures,suspensions 5,2,9 9,3,4"),
        ("lifetimes", "hours,tested,failures 5,20,2 9,20,3"),
        ("lifetimes", "id,tstart,tstop,event a,0,5,0 a,5,9,1 b,0,7,0"),
        ("lifetimes", "t1,t2,f 0,6,3 6,,9"),
        ("repairs", "id,tstart,tstop,event a,0,5,1 a,5,9,0"),
        ("repairs", "id,days,value 1,5,1 1,9,-1 2,7,-1"),
        ("repairs", "hours,failures 5,2 9,3"),
        ("repairs", "system,event,time 1,S,0 1,F,5 1,E,9"),
        ("repairs", "Equipment,hours P1,5 P1,9"),
        ("degradation", "id,days,value 1,0,0 1,9,1 2,0,0 2,7,1"),
        ("degradation", "hours,A1,A2 0,0,0 5,1,2 9,3,2"),
        ("repairs", "unit,time a,5 a,9"),
        ("repairs", "System,Hours,Status a,5,F a,9,S b,7,S"),
        ("repairs", "time,event 5,failure 9,end"),
        ("degradation", "time,wear 0,0 5,1.5"),
        ("degradation", "unit,time,value,failed a,0,0,0 a,5,2,1"),
        ("shocks", "unit,time,load,failed a,1,4,0 a,3,9,1"),
        ("shocks", "time,event 1,shock 5,end"),
        ("nevada", "month,shipped,Jan,Feb Jan,200,3,1 Feb,100,,2"),
        ("nevada", "period,qty,M1,M2 1,200,3,1"),
        ("usage", "vin,years,miles,event a,1,9000,claim a,2,,end"),
        ("usage", "vin,sold,claim_date,odometer a,2023-01-05,2023-05-05,900 a,2023-01-05,2023-07-05,1900"),
        ("repairs", "since,time,failures 0,5,2 5,9,1"),
        ("proof_tests", "severity,passed,time,failed 2,1,50,0 2,0,,"),
        ("proof_tests", "load,failed,count 5,1,3 5,0,17"),
    ],
)
def test_kinds(kind, rows):
    assert recognise(io.StringIO(rows.replace(" ", "\n"))) == kind


def test_published_tables(published):
    marks = {"status": "lifetimes", "lower": "lifetimes", "event": "repairs", "value": "degradation"}
    kinds = {
        path: marks[name] for path in published.glob("*.csv") for name in pd.read_csv(path, nrows=1) if name in marks
    }
    assert len(kinds) >= 30
    assert {path: recognise(path) for path in kinds} == kinds
