"""The energy terms that materials switch on, one to a module."""

import importlib
import pkgutil

from mellg.forms.density import MaterialTerm


def material_terms() -> list[MaterialTerm]:
    """Return the `TERM` of every module in this package, in the order of the modules' names."""
    modules = sorted(module.name for module in pkgutil.iter_modules(__path__))
    return [importlib.import_module(f"{__name__}.{name}").TERM for name in modules]
