"""What other programs do to subjects' ids."""

import re
from collections import Counter
from collections.abc import Iterable


def renamed_by_r(ids: Iterable[object]) -> dict[str, object]:
    """From the header that R makes of an id back to the id, where that is one to one."""
    made = {each: _as_header(str(each)) for each in ids}
    uses = Counter(made.values())
    return {name: each for each, name in made.items() if name != str(each) and uses[name] == 1}


def _as_header(text: str) -> str:
    return re.sub(r"[^\w.]", ".", text if re.match(r"[^\W\d_]|\.(?!\d)", text) else f"X{text}")
