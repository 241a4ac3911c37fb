"""What the fits along a grid found and assumed, each said once."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skqrmiss._report.tables import concerned_rows, label_of
from skqrmiss._reporting import Finding
from skqrmiss._sensitivity.grid import Point
from skqrmiss._typing import Bools

_MOST_POINTS_NAMED = 4


@dataclass(frozen=True)
class Account:
    """The `facts` that head a report, the `findings`, and the rows that each puts in doubt."""

    facts: dict[str, str]
    findings: list[Finding]
    rows: list[Bools]

    @classmethod
    def of_grid(
        cls,
        points: list[Point],
        tables: Sequence[pd.DataFrame],
        findings: Sequence[list[Finding]],
        facts: Sequence[dict[str, str]],
    ) -> "Account":
        """From each point's table, findings and facts."""
        kinds: dict[tuple[str, int], dict[int, Finding]] = defaultdict(dict)
        for place, own in enumerate(findings):
            seen: Counter[str] = Counter()
            for found in own:
                seen[found.code] += 1
                kinds[found.code, seen[found.code]][place] = found
        worst_first = sorted(kinds.values(), key=lambda at: -max(f.rank for f in at.values()))
        merged = [_merged(points, arisen) for arisen in worst_first]
        return cls(_facts(points, facts), merged, [_rows(tables, at) for at in worst_first])


def described(point: Point) -> str:
    """Such as "tilt=0.5"."""
    return ", ".join(f"{name}={label_of(value)}" for name, value in point.items())


def _merged(points: list[Point], arisen: dict[int, Finding]) -> Finding:
    """One finding at its worst, with the points at which it is as bad."""
    worst = max(arisen.values(), key=lambda found: found.rank)
    alike = {
        place: found for place, found in arisen.items() if bool(found.rank) == bool(worst.rank)
    }
    where = "; ".join(described(points[place]) for place in list(alike)[:_MOST_POINTS_NAMED])
    if len(alike) == len(points):
        where = "every point of the grid"
    elif len(alike) > _MOST_POINTS_NAMED:
        where += f" and {len(alike) - _MOST_POINTS_NAMED} more"
    cells = dict.fromkeys(cell for found in alike.values() for cell in found.cells)
    return replace(worst, message=f"At {where}: {worst.message}", cells=tuple(cells))


def _rows(tables: Sequence[pd.DataFrame], arisen: dict[int, Finding]) -> Bools:
    doubted = {place: found for place, found in arisen.items() if found.rank}
    return np.concatenate(
        [
            concerned_rows(table, doubted[place]) if place in doubted else [False] * len(table)
            for place, table in enumerate(tables)
        ]
    )


def _facts(points: list[Point], facts: Sequence[dict[str, str]]) -> dict[str, str]:
    """What all points share; and of what varies, the first point's and the last other one's."""
    lines = {}
    for name in dict.fromkeys(name for own in facts for name in own):
        texts = [own.get(name, "None.") for own in facts]
        others = [place for place, text in enumerate(texts) if text != texts[0]]
        ends = [0, others[-1]] if others else []
        varying = " ".join(f"At {described(points[k])}: {texts[k]}" for k in ends)
        lines[name] = f"It varies along the grid. {varying}" if others else texts[0]
    return lines
