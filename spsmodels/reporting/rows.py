"""Give each term one row across the fits, and pick the rows that ``keep`` and ``drop`` name."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from spsmodels._display.text import and_list
from spsmodels._messages import listing
from spsmodels.exceptions import InputError
from spsmodels.reporting.columns import Column
from spsmodels.reporting.terms import (
    Factor,
    Names,
    Term,
    factors_of,
    term_of,
    unshifted,
    without_levels,
)

Pattern = str | re.Pattern[str]


def with_shared_rows(columns: Mapping[str, Column]) -> dict[str, Column]:
    """Return the columns with each parameter under the name that the first fit to have it gave."""
    first: dict[tuple[str, Term], str] = {("", term_of("Intercept")): "Intercept"}
    shared = {}
    for title, column in columns.items():
        names = Names(column.estimates.index)
        rows = {}
        for name in column.estimates.index:
            w, regressor = names.split(name)
            row = first.setdefault(("", term_of(regressor)), regressor)
            rows[name] = f"{w}_{row}" if w else row
        # Two parameters of one fit never share a row, however alike they read.
        counts = Counter(rows.values())
        rows = {name: row for name, row in rows.items() if row != name and counts[row] == 1}
        impacts = None if column.impacts is None else column.impacts.rename(index=rows, level=1)
        own_names = {row: name for name, row in rows.items()}
        estimates = column.estimates.rename(index=rows)
        shared[title] = replace(column, estimates=estimates, impacts=impacts, own_names=own_names)
    return shared


def reference_notes(columns: Iterable[Column]) -> list[str]:
    """Return a note if levels that were put in one row may be measured from different ones."""
    levels: dict[Term, set[frozenset[str]]] = {}
    respelt = set()
    for column in columns:
        names = Names(column.estimates.index)
        own: dict[Term, list[str]] = {}
        for name in column.estimates.index:
            if not names.split(name)[0]:
                own.setdefault(without_levels(term_of(name)), []).append(name)
        for term, rows in own.items():
            levels.setdefault(term, set()).add(frozenset(rows))
        respelt |= {without_levels(term_of(row)) for row in column.own_names}
    unlike = [term for term, sets in levels.items() if len(sets) > 1 and term in respelt]
    words = (
        and_list(":".join(sorted(f.variable for f in term)) for term in unlike) if unlike else ""
    )
    note = f"The fits do not have the same levels of {words}, so their references may differ."
    return [note] if unlike else []


def _brought_by(name: str, names: Names) -> set[tuple[str, Term]]:
    """Return the keys of the names that bring this parameter into ``keep`` or ``drop``."""
    w, regressor = names.split(name)
    factors = factors_of(regressor)
    terms = {frozenset(factors), without_levels(factors)}
    for variable, level in factors:
        if level is not None or len(factors) == 1:
            terms |= {frozenset([Factor(source)]) for source in unshifted(variable)}
    return {(prefix, term) for prefix in ("", w) for term in terms}


def matches(
    option: str, patterns: Sequence[Pattern], spellings: Mapping[str, Sequence[str]]
) -> list[str]:
    """Return the parameters that ``keep`` or ``drop`` picks, in the order of its patterns.

    A pattern is a term's name, which brings its levels and lags, or else a regular expression.
    ``spellings`` has, for each row, the names that the fits give it.
    """
    names = Names(spellings)
    keys = {name: _brought_by(name, names) for name in spellings} if patterns else {}
    picked = []
    for pattern in patterns:
        key = names.key(pattern) if isinstance(pattern, str) else None
        hits = [name for name in spellings if key in keys[name]]
        with suppress(re.error):
            search = re.compile(pattern).search
            hits = hits or [name for name, texts in spellings.items() if any(map(search, texts))]
        if not hits:
            raise InputError(
                f"{option}= names {pattern!r}, which no fit has. Use any of: "
                f"{listing(spellings, 40)}."
            )
        picked += hits
    return list(dict.fromkeys(picked))
