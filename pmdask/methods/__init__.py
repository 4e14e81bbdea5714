"""Top values to levels."""

from importlib import import_module

from pmdask.methods.base import Method


def load_method(name: str, exponents: str | None = None) -> Method:
    """The method of that name. `exponents` is the text that `read_exponents` gives."""
    module = import_module(f"pmdask.methods.{name}.method")
    method: Method = getattr(module, name.capitalize())(*([exponents] if exponents else []))
    return method
