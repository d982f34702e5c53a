"""The packages that only the `lab` extra installs."""

import importlib.util

from easm_ryu.errors import OperationError


def require(package: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise OperationError(f"this needs {package}: pip install '.[lab]' in the checkout")
