"""Covariate formulas. Formulaic parses them; nothing outside a short list is ever evaluated."""

import ast
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.errors import DataError, ModelError
from relfit.core.wording import listed

_LONGEST = 2000
_MOST_TERMS = 500
_SYNTAX = (ast.Expression, ast.Call, ast.Name, ast.Load, ast.Constant, ast.BinOp, ast.UnaryOp)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)


def arrhenius(celsius: Any) -> Any:
    """``11604.518 / (celsius + 273.15)``: its ``aft`` coefficient is the activation energy in eV."""
    return 11604.518 / np.where(celsius > -273.15, celsius + 273.15, np.nan)


_FUNCTIONS = {"arrhenius": arrhenius, "log": np.log, "log10": np.log10, "exp": np.exp, "sqrt": np.sqrt}


@dataclass(frozen=True)
class Formula:
    text: str
    variables: tuple[str, ...]
    categories: tuple[str, ...]
    """Columns marked with ``C()``. Columns of text are categories in any case."""
    temperatures: tuple[str, ...]
    """Columns that go into ``arrhenius()`` as they are."""
    terms: tuple[str, ...]

    def matrix(self, columns: pd.DataFrame, levels: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
        """A column for each term, without the intercept."""
        import formulaic

        missing = [name for name in self.variables if name not in columns]
        if missing:
            raise DataError(f"The formula '{self.text}' needs {listed(missing)}, which the data do not have.")
        if "Intercept" in self.terms and "Intercept" not in levels:
            raise ModelError("'Intercept' is the name of the formula's constant. For the column, write I(Intercept).")
        frame = pd.DataFrame({name: _prepared(name, columns[name], levels) for name in self.variables})
        try:
            with np.errstate(all="ignore"):
                matrix = formulaic.model_matrix(self.text, frame, context=_FUNCTIONS, na_action="ignore")
        except formulaic.errors.FormulaicError as error:
            raise DataError(f"The formula '{self.text}' cannot be evaluated: {str(error).splitlines()[0]}") from None
        return pd.DataFrame(matrix).drop(columns="Intercept").astype(float)


def _prepared(name: str, column: pd.Series, levels: Mapping[str, Sequence[Any]]) -> Any:
    if name not in levels:
        if column.dtype.kind not in "fiub":
            raise DataError(f"'{name}' must hold numbers, or have its categories listed in levels=.")
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes = pd.Index(levels[name]).get_indexer(column)
    if (codes < 0).any():
        unknown = column[codes < 0].unique()[:5]
        raise DataError(f"'{name}' holds {listed(unknown)}, but the model knows only {listed(levels[name])}.")
    return pd.Categorical.from_codes(codes, list(levels[name]))


@functools.lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Check a formula and find its columns."""
    import formulaic

    if grouped := re.search(r"\(([^()|]*)\|\s*(`[^`]*`|[^()|`]*?)\s*\)", re.sub(r"`[^`]*\|[^`]*`", "_", text)):
        raise ModelError(
            f"A formula has no random effects such as {grouped[0]}. To let a parameter vary by group, write "
            f"rf.Pooled(model, by='{grouped[2].strip('`')}'), with any rf.Regression inside it."
        )
    # Crossing n terms makes 2**n, so count before formulaic expands them.
    crossings = len(re.findall(r"(?<!\*)\*(?!\*)", text)) + 4 * len(re.findall(r"\)\s*(\*\*|\^)", text))
    if len(text) > _LONGEST or crossings > 8 or re.search(r"\)\s*(\*\*|\^)\s*(?![123]\b)", text):
        raise ModelError("The formula is too long or has too many interactions. Make the terms as columns.")
    try:
        parsed = formulaic.Formula(text)
    except (formulaic.errors.FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        raise ModelError(f"The formula '{text}' cannot be read: {str(error).splitlines()[0]}") from None
    if (
        not isinstance(parsed, formulaic.SimpleFormula)
        or "1" not in map(str, parsed)
        or not 1 < len(parsed) <= _MOST_TERMS
    ):
        raise ModelError(
            f"Give only the covariates, such as 'arrhenius(temp_c) + vendor', not '{text}'. "
            "There is no left-hand side, and the base's scale is the intercept."
        )
    variables: dict[str, None] = {}
    categories: dict[str, None] = {}
    for factor in (factor for term in parsed for factor in term.factors):
        if factor.eval_method.value == "lookup":
            variables[factor.expr] = None
        elif factor.eval_method.value == "python":
            names = _names(factor.expr)
            variables |= dict.fromkeys(names)
            categories |= dict.fromkeys(names if factor.expr.startswith("C(") else ())
    bare = ("".join(forms) for forms in re.findall(r"arrhenius\(\s*(?:`([^`]*)`|(\w+))\s*\)", text))
    temperatures = tuple(name for name in dict.fromkeys(bare) if name in variables)
    return Formula(text, tuple(variables), tuple(categories), temperatures, tuple(map(str, parsed)))


def _names(expression: str) -> list[str]:
    """The columns in a Python term, which may hold only arithmetic and the listed functions."""
    quoted = re.findall(r"`([^`]*)`", expression)
    refusal = ModelError(
        f"The term '{expression}' is not allowed. A formula may use columns, arithmetic inside I(), "
        f"C(column) and the functions {', '.join(_FUNCTIONS)}. Make anything else a column first."
    )
    if any(set(name) & set("\"'\\\n") for name in quoted):
        raise refusal
    try:
        tree = ast.parse(re.sub(r"`[^`]*`", "_quoted_", expression).strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError):
        raise refusal from None
    nodes = list(ast.walk(tree))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for node in nodes:
        if not isinstance(node, _SYNTAX + _OPERATORS) or not _is_harmless(node, tree.body):
            raise refusal
    plain = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    if not plain:
        raise refusal
    return [name for name in plain if name != "_quoted_"] + quoted


def _is_harmless(node: ast.AST, root: ast.AST) -> bool:
    if isinstance(node, ast.Constant):
        return type(node.value) in (int, float)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        # A power of plain integers could take for ever to work out.
        return any(isinstance(inner, ast.Name) for inner in ast.walk(node))
    if not isinstance(node, ast.Call):
        return True
    name = node.func.id if isinstance(node.func, ast.Name) else None
    if len(node.args) != 1:
        return False
    return name in (*_FUNCTIONS, "I") or (name == "C" and node is root and isinstance(node.args[0], ast.Name))
