"""``arrhenius()`` takes degrees Celsius. These checks notice a column that is in kelvin or Fahrenheit."""

import re

import numpy as np

from relfit.core.diagnostics import Diagnostic
from relfit.core.errors import DataError

_HEADERS = {
    "kelvin": r"kelvin|(?<![^\W_])(deg_?)?k\W*$",
    "Fahrenheit": r"fahrenheit|(?<![^\W_])(deg_?)?f\W*$|℉",
    "Celsius": r"celsius|centigrade|(?<![^\W_])(deg_?)?c\W*$|℃",
}
_CONVERSIONS = {"kelvin": "{} - 273.15", "Fahrenheit": "({} - 32) / 1.8"}
_COLDEST_KELVIN = 200


def refuse_other_scales(column: str, values: np.ndarray) -> None:
    """Refuse a column whose own header says that it is not in Celsius."""
    scale = _stated_scale(column)
    if scale == "Fahrenheit" or (scale == "kelvin" and values.min() >= _COLDEST_KELVIN):
        term = _term(column, scale)
        raise DataError(f"'{column}' is in {scale}, but arrhenius() takes degrees Celsius. Write {term}.")


def question_scale(column: str, values: np.ndarray) -> list[Diagnostic]:
    """A warning for temperatures that make more sense on another scale, under a header that names none."""
    levels = np.unique(values)
    if _stated_scale(column) is not None:
        return []
    if levels[0] >= 273 or (levels[0] >= _COLDEST_KELVIN and _are_round(levels - 273.15) and not _are_round(levels)):
        scale = "kelvin"
    elif len(levels) > 1 and _are_round((levels - 32) / 1.8) and not _are_round(levels):
        scale = "Fahrenheit"
    else:
        return []
    text = (
        f"arrhenius() took '{column}' as degrees Celsius, but values from {levels[0]:g} to {levels[-1]:g} look like "
        f"{scale}. If they are, write {_term(column, scale)}. If they are Celsius, end the column's name with (C)."
    )
    return [Diagnostic("temperature_scale", text)]


def _stated_scale(column: str) -> str | None:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z]$)", " ", column).casefold()
    return next((scale for scale, pattern in _HEADERS.items() if re.search(pattern, parted)), None)


def _are_round(levels: np.ndarray) -> bool:
    """Whether all are multiples of 5 degrees, as the settings of ovens are, allowing for 273 in place of 273.15."""
    return bool((np.abs(levels - 5 * np.round(levels / 5)) <= 0.2).all())


def _term(column: str, scale: str) -> str:
    return f"arrhenius({_CONVERSIONS[scale].format(column if column.isidentifier() else f'`{column}`')})"
