"""Says what keeps a table from being read as finite numbers, and how to mend it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, Matrix

_LONGEST_QUOTE = 100  # characters; enough to recognise a cell or a name
_TIME_TYPES = ("date", "time", "duration", "period", "interval")
_TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_DATE_AS_TEXT = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}"
    r"|[A-Za-z]{3,9} \d\d?, \d{4})([ T].*)?|\d\d?:\d\d(:\d\d)?( ?[AP]M)?"
)
# Digits and separators, amid signs, brackets, a currency, a per cent sign or a unit.
_NUMBER_AS_TEXT = re.compile(
    r"""([-+−–('"=\s$€£¥₹]|[A-Z]{3}\s|R\$)*[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?"""
    r"""([-−)"\s$€£¥₹%‰]|\s[A-Za-z]{1,3}\b)*"""
)
# Each way of writing a number that Python does not read, with its cure.
_SPELLINGS = [
    (r"^[\s'\"=]*\(|[-−]\s*$|[−–]", "write negative numbers with a plain minus sign in front"),
    (r"[$€£¥₹%‰\"=]|^'|[A-Za-z]{2}|\s[A-Za-z]", "strip the symbols (str.replace)"),
    (r"\d[\s'’]\d", "remove the marks between thousands (str.replace)"),
]
# The first of these that any cell shows tells what a column's commas and points mean.
_SEPARATORS = [
    (r",\d+\.|,\d{3},", "thousands=','"),
    (r"\.\d+,|\.\d{3}\.", "decimal=',' and thousands='.'"),
    (r",(\d\d?|\d{4,})(?!\d)", "decimal=','"),
    (",", "thousands=',' or decimal=',', whichever the comma means"),
]

# The cures for text and for missing values. Targets and weights are never encoded or imputed.
_FEATURE_CURES = (
    "Encode it (OneHotEncoder in a ColumnTransformer), or drop it.",
    "Fill them in (sklearn_orwdro.RobustImputer, in a pipeline), or drop those rows.",
)
_TARGET_CURES = ("To predict a class, use ORWDROClassifier.", "Drop those rows.")
_OTHER_CURES = ("Pass numbers.", "Fill them in, or drop those rows.")


class MissingValuesError(ValueError):
    """Some cells are empty, and nothing else is wrong."""


def is_missing(cell: Any) -> bool:
    markers = ("NoneType", "NAType", "NaTType")
    return type(cell).__name__ in markers or isinstance(cell, float) and np.isnan(cell)


def empty_cells(cells: Array) -> Array:
    return np.vectorize(_is_empty, otypes=[bool])(cells)


def refuse_times(data: Any, name: str) -> None:
    """NumPy would turn dates and times into numbers without a word, and in any unit."""
    for label, dtype in _column_types(data):
        if getattr(dtype, "name", None) == "category":
            dtype = dtype.categories.dtype
        dtype = getattr(dtype, "value_type", dtype)  # an Arrow dictionary
        if any(word in str(dtype).lower().split("(")[0] for word in _TIME_TYPES):
            raise _times_error(name, label)


def refuse_no_columns(X: Any) -> None:
    if (names := column_names(X)) is not None and not len(names):
        raise ValueError(
            "X has no columns. If it was read from a text file, check the separator "
            "(read_csv's sep) and how the columns were selected."
        )


def quoted(value: Any) -> str:
    """The value's `repr`, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…"


def blame_a_cell(data: Any, name: str) -> None:
    """Raise for the first column that holds text, dates or an empty cell, if any does."""
    try:
        cells = np.asarray(data, dtype=object)
    except ValueError:
        return
    if cells.ndim not in (1, 2):
        return
    labels = _labels(data, cells)
    cells = cells.reshape(len(cells), len(labels))
    empty = empty_cells(cells)
    for label, column, gaps in zip(labels, cells.T, empty.T, strict=True):
        if any(isinstance(cell, _TIMES) for cell in column[~gaps]):
            raise _times_error(name, label) from None
        if unread := [int(row) for row in np.flatnonzero(~gaps) if _is_text(column[row])]:
            raise _text_error(name, label, column, unread, int((~gaps).sum())) from None
    if empty.any():
        raise _missing_error(name, labels, empty) from None


def non_finite_error(data: Any, values: Matrix, name: str) -> ValueError:
    """`values` are the numbers read from `data`, and at least one is NaN or infinite."""
    labels = _labels(data, values)
    if sparse.issparse(values):
        first = np.argmin(np.isfinite(values.data))
        label = labels[int(values.indices[first])]
        if np.isnan(values.data[first]):
            return _some_missing_error(name, label)
    else:
        values = values.reshape(len(values), -1)
        if (empty := np.isnan(values)).any():
            return _missing_error(name, labels, empty)
        label = labels[int(np.isinf(values).any(axis=0).argmax())]
    return ValueError(
        f"{_place(name, label)} contains infinity. Use a large finite value, or drop those rows."
    )


def column_names(data: Any) -> Any:
    """A data frame's column names. An Arrow table's `columns` are its data."""
    return (
        data.column_names if hasattr(type(data), "column_names") else getattr(data, "columns", None)
    )


def _labels(data: Any, cells: Matrix) -> Sequence[Any]:
    if cells.ndim == 1:
        return [None]
    return range(cells.shape[1]) if column_names(data) is None else list(column_names(data))


def _column_types(data: Any) -> list[tuple[Any, Any]]:
    if column_names(data) is None:
        return [(None, getattr(data, "dtype", getattr(data, "type", "")))]
    types = data.dtypes if hasattr(data, "dtypes") else getattr(data.schema, "types", [])
    return list(zip(column_names(data), types, strict=False))


def _is_empty(cell: Any) -> bool:
    return is_missing(cell) or isinstance(cell, str) and not cell.strip()


def _is_text(cell: Any) -> bool:
    try:
        float(cell if isinstance(cell, str | bytes) else 0)
    except ValueError:
        return True
    return False


def _place(name: str, label: Any) -> str:
    return name if label is None else f"Column {quoted(label)} of {name}"


def _cures(name: str) -> tuple[str, str]:
    return {"X": _FEATURE_CURES, "y": _TARGET_CURES}.get(name, _OTHER_CURES)


def _times_error(name: str, label: Any) -> ValueError:
    return ValueError(
        f"{_place(name, label)} holds dates or times. Convert it to a number, such as the days "
        f"since some date{', or drop it' if name == 'X' else ''}."
    )


def _text_error(
    name: str, label: Any, column: Array, unread: list[int], n_filled: int
) -> ValueError:
    """`unread` are the rows that hold text. What most of the filled cells are decides the cure."""
    place, texts = _place(name, label), {row: str(column[row]).strip() for row in unread}
    texts = {row: text[: 2 * _LONGEST_QUOTE] for row, text in texts.items()}  # to match quickly
    if 2 * sum(bool(_DATE_AS_TEXT.fullmatch(text)) for text in texts.values()) > n_filled:
        return _times_error(name, label)
    words = [row for row, text in texts.items() if not _NUMBER_AS_TEXT.fullmatch(text)]
    if 2 * len(words) > n_filled:
        return ValueError(
            f"{place} holds text, such as {quoted(texts[words[0]])}. {_cures(name)[0]}"
        )
    if spelt := [text for text in texts.values() if _NUMBER_AS_TEXT.fullmatch(text)]:
        steps = _matching(_SPELLINGS, spelt)
        steps += [f"read it with {how} (read_csv)" for how in _matching(_SEPARATORS, spelt)[:1]]
        return ValueError(
            f"{place} looks numeric, but holds text such as {quoted(spelt[0])}. Parse it: "
            f"{', and '.join(steps) or 'correct such cells'}."
        )
    return ValueError(
        f"{place} looks numeric, but holds text in {len(words):,} of its rows, such as "
        f"{quoted(texts[words[0]])} at position {words[0]}. Correct those cells, or make them "
        "missing values (pandas.to_numeric with errors='coerce')."
    )


def _matching(cures: list[tuple[str, str]], texts: list[str]) -> list[str]:
    return [cure for pattern, cure in cures if any(re.search(pattern, text) for text in texts)]


def _missing_error(name: str, labels: Sequence[Any], empty: Array) -> ValueError:
    """Spreadsheets leave whole rows and columns empty, and no imputer should fill those."""
    n_rows, n_columns = empty.shape
    if empty.all():
        return MissingValuesError(f"{name} is wholly empty (NaN). Check how it was read.")
    if n_rows > 1 and (columns := np.flatnonzero(empty.all(axis=0))).size:
        return _empty_column_error(name, labels[columns[0]])
    if n_columns > 1 and name != "y" and (rows := np.flatnonzero(empty.all(axis=1))).size:
        return MissingValuesError(
            f"{name} is wholly empty (NaN) in {len(rows):,} of its rows, the first at position "
            f"{rows[0]}. Drop those rows (dropna(how='all'))."
        )
    return _some_missing_error(name, labels[int(empty.any(axis=0).argmax())])


def _empty_column_error(name: str, label: Any) -> ValueError:
    return MissingValuesError(
        f"{_place(name, label)} is wholly empty (NaN). Drop it before fitting "
        "(dropna(axis=1, how='all')), or supply it if a fitted model needs it."
    )


def _some_missing_error(name: str, label: Any) -> ValueError:
    return MissingValuesError(f"{_place(name, label)} has missing values (NaN). {_cures(name)[1]}")
