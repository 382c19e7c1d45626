"""Fits side by side."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from quantilezoo._messages import Argument, InputError
from quantilezoo._visible import writable
from quantilezoo._warnings import listed, recording
from quantilezoo.results._names import Names
from quantilezoo.results._shown import Shown, warnings_of
from quantilezoo.results._tables import foot
from quantilezoo.results._tables.rows import Block, Row, Style, estimates

if TYPE_CHECKING:
    from quantilezoo.results._fit import Fit


class Table(NamedTuple):
    #: By block and label. A line break in a cell parts an estimate from its interval.
    cells: pd.DataFrame
    notes: list[str]

    def flat(self) -> pd.DataFrame:
        found = self.cells.droplevel(0).map(lambda cell: cell.replace("\n", " "))
        found.attrs["notes"] = self.notes
        return found


class Panel(NamedTuple):
    """One fit's columns. A fit that has no quantile has the heading ""."""

    headings: list[str]
    rows: list[Row]
    notes: list[str]


def panel_of(
    fit: "Fit", shown: Shown, style: Style, terms: Iterable[str], labels: Mapping[str, str]
) -> Panel:
    levels, names = shown.levels, Names(fit.model, labels)
    with recording() as said:
        summary = fit._summarised_by(shown)
    rows = list(estimates(levels, summary, names, style, set(terms)))
    facts = foot.facts(levels[0], shown, names) | foot.kind_of(shown, style.uncertainty)
    for label, value in facts.items():
        cells = [value if isinstance(value, str) else f"{value:,}"] * len(levels)
        rows.append(Row(Block.FOOT, label, label, cells))
    headings = [f"{level.tau:g}" if level.tau else "" for level in levels]
    notes = foot.notes(levels, shown, names, style.uncertainty)
    return Panel(headings, rows, notes + warnings_of(fit, said))


def _kept_apart(panels: Mapping[str, Panel]) -> dict[str, Panel]:
    """A term whose columns have other labels in another fit gets a line for each labelling."""
    known: dict[str, dict[frozenset[str], str]] = {}
    for row in (row for panel in panels.values() for row in panel.rows if row.titles):
        known.setdefault(row.key, {}).setdefault(row.titles, row.label)

    def keyed(row: Row) -> Row:
        own = known.get(row.key, {})
        if not any(a - b and b - a for a, b in combinations(own, 2)):
            return row._replace(label=own[max(own, key=len)], titles=frozenset()) if own else row
        return row

    return {name: p._replace(rows=[*map(keyed, p.rows)]) for name, p in panels.items()}


def _lines(panels: Iterable[Panel], terms: list[str] | None) -> list[Row]:
    """A row for each line, from the first fit that has it."""
    firsts: dict[Hashable, Row] = {}
    for row in (row for panel in panels for row in panel.rows):
        firsts.setdefault(row.line, row)
    body = [row for row in firsts.values() if row.block != Block.FOOT]
    last = [row for row in firsts.values() if row.block == Block.FOOT]
    last.sort(key=lambda row: foot.ORDER.index(row.key.split()[0]))
    if terms is not None:
        chosen = {term: [row for row in body if term in row.aliases] for term in terms}
        if unknown := [term for term, rows in chosen.items() if not rows]:
            known = listed((row.key[5:-1] for row in body if row.key.startswith("beta[")), 40)
            raise InputError(
                Argument("terms"), f" has {listed(unknown)}, but the terms are {known}."
            )
        once = {row.line: row for rows in chosen.values() for row in rows}
        body = [row._replace(block=Block.COEFFICIENTS) for row in once.values()]
    return sorted(body, key=lambda row: row.block) + last


def _notes(panels: Mapping[str, Panel]) -> list[str]:
    """A sentence that holds for every fit is said once, after those of single fits."""
    first, *others = panels.values()
    shared = [each for each in first.notes if all(each in other.notes for other in others)]
    own = {name: [each for each in p.notes if each not in shared] for name, p in panels.items()}
    return [*(f"{name}: {' '.join(said)}" for name, said in own.items() if said), " ".join(shared)]


def laid_out(panels: Mapping[str, Panel], terms: list[str] | None, named: bool) -> Table:
    panels = {writable(name): panel for name, panel in _kept_apart(panels).items()}
    lines, columns = _lines(panels.values(), terms), list[tuple[str, ...]]()
    for panel in panels.values():
        own, blank = {row.line: row.cells for row in panel.rows}, [""] * len(panel.headings)
        columns += zip(*(own.get(line.line, blank) for line in lines), strict=True)
    pairs = [(name, heading) for name, panel in panels.items() for heading in panel.headings]
    heads: pd.Index = pd.MultiIndex.from_tuples(pairs, names=["fit", "quantile"])
    if not any(heading for _, heading in pairs):
        heads = pd.Index(list(panels))
    elif not named:
        heads = heads.droplevel(0)
    index = pd.MultiIndex.from_tuples([(int(line.block), writable(line.label)) for line in lines])
    cells = pd.DataFrame(list(zip(*columns, strict=True)), index, heads, dtype=object)
    return Table(cells, [writable(note) for note in _notes(panels) if note])
