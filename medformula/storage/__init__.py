"""The versions of the pickle format.

A pickle holds a format number, built-in values and arrays, and no private class, so those can
change. A change to any stored field needs a new format number, and a migration from the last.
"""

from medformula.storage.moved import keep_old_names
from medformula.storage.versions import FORMAT, State, plain, stamp, upgraded

__all__ = ["FORMAT", "State", "keep_old_names", "plain", "stamp", "upgraded"]
