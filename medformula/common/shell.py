"""Where the library is running. Nothing is imported to find out."""

import sys
from typing import Any


def ipython() -> Any:
    """The running IPython shell, if any."""
    module = sys.modules.get("IPython")
    return module.get_ipython() if module else None


def in_notebook() -> bool:
    return hasattr(ipython(), "kernel")
