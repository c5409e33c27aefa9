"""Model formulas, through formulaic. A formula is checked first, so that it cannot call arbitrary Python."""

import ast
import keyword
import re
import warnings
from collections.abc import Collection, Mapping
from itertools import accumulate, chain
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import InputError, require, unknown

if TYPE_CHECKING:
    import formulaic

DesignMatrix: TypeAlias = "formulaic.ModelMatrix[sparse.spmatrix]"
_FUNCTIONS = ("C", "I", "bs", "center", "cr", "exp", "log", "log10", "poly", "scale", "sqrt")
_KEYWORDS = ("df", "degree", "lower_bound", "upper_bound")
_IN_OFFSETS = ("exp", "log", "log10", "sqrt")
_RANDOM = re.compile(r"\(\s*1\s*\|([\w\s:/]+)\)")
_OFFSET = re.compile(r"(?<![\w.])offset\s*\(")
_LARGEST_ORDER = 50
_MOST_COLUMNS = 2000


def _is_factor(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == "C"


def _calculates(node: ast.AST) -> bool:
    """Whether a term is more than a column, as x, C(x) and I(x) are not."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("C", "I"):
        return _calculates(node.args[0])
    return not isinstance(node, ast.Name)


def _check(node: ast.AST, columns: Collection[str]) -> set[str]:
    """The columns that an expression uses. Only arithmetic and the listed functions pass."""
    if isinstance(node, ast.Name):
        require(node.id in columns, unknown("column", node.id, columns))
        return {node.id}
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return set()
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return _check(node.operand, columns)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div | ast.Pow):
        left = _check(node.left, columns)
        require(left or not isinstance(node.op, ast.Pow), "only a column may be raised to a power.")
        return left | _check(node.right, columns)
    if isinstance(node, ast.Call) and getattr(node.func, "id", None) in _FUNCTIONS and node.args:
        for argument in node.keywords:
            require(argument.arg in _KEYWORDS, unknown("argument", argument.arg, _KEYWORDS))
            _check(argument.value, ())
        for order in [
            *node.args[1:],
            *(each.value for each in node.keywords if each.arg in ("df", "degree")),
        ]:
            require(
                isinstance(order, ast.Constant) and order.value in range(1, _LARGEST_ORDER + 1),
                f"a degree or df must be from 1 to {_LARGEST_ORDER}.",
            )
        return _check(node.args[0], columns)
    raise InputError(
        f"'{ast.unparse(node)}' is not allowed. A formula may use columns, arithmetic and {', '.join(_FUNCTIONS)}."
    )


class Formula(NamedTuple):
    """`response ~ fixed terms + offset(log(hooks)) + (1 | a:b)`."""

    response: str
    fixed: "formulaic.SimpleFormula"
    groups: list[list[str]]  # The columns of each random effect.
    offsets: list[str]  # What is inside each offset().
    term_columns: list[str]  # Those that the fixed terms use.
    offset_columns: list[str]
    factor_columns: list[str]  # Those inside C() or factor().
    arithmetic_columns: list[str]  # Those that arithmetic, smooths or offsets use.

    @property
    def columns(self) -> list[str]:
        """All that the right side uses."""
        return sorted({*self.term_columns, *self.offset_columns, *chain(*self.groups)})


def identifiers(columns: Collection[str]) -> dict[str, str]:
    """A name for each column that a formula can hold: `depth.m` and `Soak time` are depth_m and Soak_time."""
    names = {column: column for column in columns if column.isidentifier() and not keyword.iskeyword(column)}
    for column in [each for each in columns if each not in names]:
        name = re.sub(r"^(?=\d)", "x", re.sub(r"\W+", "_", column).strip("_") or "x")
        while name in names.values() or keyword.iskeyword(name) or not name.isidentifier():
            name = name + "_" if name.isidentifier() else name.encode("ascii", "ignore").decode() or "x"
        names[column] = name
    return names


def _with_identifiers(text: str, names: Mapping[str, str]) -> str:
    """A formula whose columns may be in any letter case, hold dots or spaces, or stand in backticks."""
    folded = {column.casefold(): name for column, name in names.items()}
    bare = sorted(
        (column for column in names if re.fullmatch(r"[^\W\d][\w. ]*", column)), key=len, reverse=True
    )
    pattern = rf"`([^`]*)`|(?<![\w.])({'|'.join(map(re.escape, bare))})(?![\w.]|\s*[(=])"

    def identifier(found: re.Match[str]) -> str:
        column = found[1] or found[2] or ""
        require(column.casefold() in folded, unknown("column", column, names))
        return names.get(column) or folded[column.casefold()]

    return re.sub(pattern, identifier, text, flags=re.IGNORECASE)


def _from_r(text: str) -> str:
    """R's factor(x), and its powers, x^2 and (a + b)^2, as formulaic writes them."""
    text = re.sub(r"(?<![\w.])(?:as\.)?factor\s*\(", "C(", text)
    return text.replace("^", "**")


def _summands(text: str) -> list[str]:
    """The text cut before each + or - that is outside parentheses."""
    depths = accumulate((mark == "(") - (mark == ")") for mark in text)
    cuts = [at for at, depth in enumerate(depths) if text[at] in "+-" and not depth]
    return [text[start:end].strip() for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def _nested(grouping: str) -> list[list[str]]:
    """The columns of each effect in (1 | grouping). As in R, a/b/c is a, a:b and a:b:c."""
    return list(accumulate([name.strip() for name in level.split(":")] for level in grouping.split("/")))


def _offset_expression(term: str) -> ast.expr:
    call = ast.parse(term, mode="eval").body
    if not (isinstance(call, ast.Call) and len(call.args) == 1 and not call.keywords):
        raise InputError(f"'{term}' is not allowed. An offset is a term of its own: + offset(log(hooks)).")
    for inner in ast.walk(call.args[0]):
        require(
            not isinstance(inner, ast.Call)
            or (
                getattr(inner.func, "id", None) in _IN_OFFSETS and len(inner.args) == 1 and not inner.keywords
            ),
            f"an offset may use columns, arithmetic and {', '.join(_IN_OFFSETS)}, each of one argument.",
        )
    return call.args[0]


def _sorted_terms(right: str) -> tuple[str, list[list[str]], list[str]]:
    """A formula's right side as its fixed terms, the columns of each random effect, and its offset terms."""
    fixed, groups, offsets = [], [], []
    for summand in _summands(right):
        term = summand.removeprefix("+").strip()
        if random := _RANDOM.fullmatch(term):
            groups += _nested(random[1])
        elif _OFFSET.match(term) and not set(term) & set(":|"):
            offsets.append(term)
        else:
            require(
                not _OFFSET.search(term),
                f"'{term}' is not allowed. An offset is a term of its own: + offset(log(hooks)).",
            )
            fixed.append(summand)
    for group in groups:
        require(
            groups.count(group) == 1,
            f"the random effect {':'.join(group)} is there twice. Remove one; (1 | a/b) includes (1 | a).",
        )
    return " ".join(fixed).strip() or ("1" if groups or offsets else ""), groups, offsets


def parse(text: str, names: Mapping[str, str]) -> Formula:
    """The formula in terms of `names`, the `identifiers` of the table's columns."""
    import formulaic

    text, columns = _with_identifiers(text[:2000], names), list(names.values())
    response, mark, right = (part.strip() for part in text.partition("~"))
    require(mark and len(text) < 2000, "a formula reads like 'cpue ~ year + area + (1 | year:area)'.")
    right, groups, offset_terms = _sorted_terms(_from_r(right))
    require(
        not set(right) & set("|~{}[]`'\"%"),
        "random effects are intercepts, written + (1 | column), + (1 | a:b) or + (1 | a/b); "
        "quotes and brackets are not allowed.",
    )
    require(
        right.count("*") <= 10 and not re.search(r"\*\*[\s(]*(\d\d|[5-9])", right),
        "the formula has too many interactions.",
    )
    for name in (response, *chain(*groups)):
        require(name in columns, unknown("column", name, columns))
    try:
        fixed = formulaic.Formula(right)
        factors = [ast.parse(factor.expr, mode="eval").body for term in fixed for factor in term.factors]
        offsets = [_offset_expression(term) for term in offset_terms]
        in_terms, in_offsets = (
            sorted({name for node in nodes for name in _check(node, columns)}) for nodes in (factors, offsets)
        )
    except (formulaic.errors.FormulaicError, SyntaxError, RecursionError) as error:
        raise InputError(f"cannot be read: {str(error).splitlines()[0]}") from None
    require(len(set(map(ast.dump, offsets))) == len(offsets), "the same offset is there twice. Remove one.")
    in_factors = {name for node in factors if _is_factor(node) for name in _check(node, columns)}
    in_arithmetic = {name for node in factors if _calculates(node) for name in _check(node, columns)}
    return Formula(
        response,
        fixed,
        groups,
        offsets=list(map(ast.unparse, offsets)),
        term_columns=in_terms,
        offset_columns=in_offsets,
        factor_columns=sorted(in_factors),
        arithmetic_columns=sorted({*in_arithmetic, *in_offsets}),
    )


def design(
    specification: "formulaic.SimpleFormula | formulaic.ModelSpec", frame: pd.DataFrame
) -> DesignMatrix:
    """A sparse design matrix from a checked formula, or from the `model_spec` of an earlier matrix."""
    import formulaic

    for term in getattr(specification, "formula", specification):
        levels = [
            frame[factor.expr].nunique()
            for factor in term.factors
            if factor.expr in frame.select_dtypes(exclude="number")
        ]
        require(
            np.prod(levels) <= _MOST_COLUMNS,
            f"the term {term} has over {_MOST_COLUMNS:,} levels. Make it a random effect.",
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            matrix = specification.get_model_matrix(
                frame, context={"sqrt": np.sqrt}, output="sparse", na_action="raise"
            )
    except (formulaic.errors.FormulaicError, formulaic.errors.DataMismatchWarning, ValueError) as error:
        raise InputError(f"the formula cannot be applied to the data: {str(error).splitlines()[0]}") from None
    require(
        np.isfinite(matrix.data).all(),
        "the formula gives values that are not finite. Look for the log of zero.",
    )
    return matrix


def centres(matrix: sparse.spmatrix, intercept: bool) -> np.ndarray:
    """The mean of each column that varies too little beside it to be told from the intercept; zero for the rest."""
    mean = np.asarray(matrix.mean(0)).ravel()
    spread = np.asarray(matrix.max(0).toarray() - matrix.min(0).toarray()).ravel()
    return np.where(intercept & (spread > 0) & (abs(mean) > 500 * spread), mean, 0.0)


def centred(matrix: sparse.spmatrix, centre: np.ndarray) -> sparse.spmatrix:
    if not centre.any():
        return matrix
    return matrix - sparse.csr_matrix(np.ones((matrix.shape[0], 1))) @ sparse.csr_matrix(centre)


def by_row(matrix: sparse.spmatrix) -> list[np.ndarray]:
    """A sparse matrix as column indices and values, each of shape (entry, row), so that X b is a gather."""
    matrix = matrix.tocsr()
    sizes = np.diff(matrix.indptr)
    where = (
        np.arange(matrix.nnz) - np.repeat(matrix.indptr[:-1], sizes),
        np.repeat(np.arange(len(sizes)), sizes),
    )
    columns, values = np.zeros((sizes.max(), len(sizes)), dtype=np.int32), np.zeros((sizes.max(), len(sizes)))
    columns[where], values[where] = matrix.indices, matrix.data
    return [columns, values]
