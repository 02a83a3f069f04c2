"""What to write here for what people write in R and other tools."""

import ast

_REFERENCE = "To choose the reference level, write C(x, Treatment('level'))."
FUNCTIONS = {
    "relevel": _REFERENCE,
    "fct_relevel": _REFERENCE,
    **dict.fromkeys(("factor", "as.factor"), "For a factor, write C(x)."),
    "as.numeric": "Write I(x.astype(float)), or convert the column in the data.",
    "ifelse": "Write np.where(condition, a, b).",
    **dict.fromkeys(
        ("Surv", "offset", "strata"), "It must be a whole term, and not inside another."
    ),
    "c": "Write a list in square brackets: [1, 2].",
    **dict.fromkeys(
        ("ns", "rcs", "s"),
        "For a natural spline write cr(x, df=4, constraints='center'), or bs(x, df=4).",
    ),
    **dict.fromkeys(
        ("cluster", "frailty"),
        "Clusters are not a term here. Remove this, and pass the column to fit: cluster='family'.",
    ),
}
NAMES = {"TRUE": "Write True.", "FALSE": "Write False."}


def advice(node: ast.AST) -> str | None:
    """What is wrong with one node of a term, if it is a known habit."""
    match node:
        case ast.BinOp(op=ast.BitXor(), right=ast.Constant() | ast.BinOp() | ast.UnaryOp()):
            return "In Python, ^ is not a power. Write **, as in I(age**2)."
        case ast.Call(func=ast.Name("C"), args=[_, ast.Constant(str() | int()), *_]):
            return _REFERENCE
        case ast.Call(func=ast.Name("C"), keywords=[ast.keyword("ref" | "reference" | "base"), *_]):
            return _REFERENCE
        case ast.Call(func=ast.Name("Treatment" | "factor"), keywords=[ast.keyword("ref"), *_]):
            return _REFERENCE
    return None
