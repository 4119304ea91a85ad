"""The table of models. Each file here lists its package's rows in ``CASES``; a row earns every generic test."""

import importlib
import pkgutil

CASES = [
    case
    for module in pkgutil.iter_modules(__path__)
    for case in importlib.import_module(f"{__name__}.{module.name}").CASES
]
