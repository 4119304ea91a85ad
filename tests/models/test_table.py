"""No public model is without a row in the table."""

import inspect

import relfit as rf
from relfit.core.piece import Piece
from tests.models.table import CASES
from tests.test_public_api import public


def test_every_public_piece_has_a_row():
    tested = {type(piece) for case in CASES for piece in case.truth._walk()} | {rf.Lifetime}
    pieces = {label: value for label, value in public() if inspect.isclass(value) and issubclass(value, Piece)}
    assert [label for label, piece in pieces.items() if piece not in tested] == []
