"""Users' text in figures: drawn as typed, and broken into lines where it is long."""

import re
import textwrap
from collections.abc import Iterable

from skqrmiss._report.escaping import for_latex

# matplotlib leaves a label that starts with an underscore out of a legend.
LEGEND_GUARD = "\N{ZERO WIDTH SPACE}"
TICK_WIDTH = 32  # characters in a line of a name that stands across its axis

# A long name without spaces is best broken where its parts meet.
_PARTS = re.compile(r"[^\s_\[/]*[\s_/]+|\[?[^\s_\[/]+[\s_/]*|\[")
_COMMAND = re.compile(r"\\(?:[a-zA-Z]+|.)")


def literal(text: object, width: int | None = None) -> str:
    """`text` as matplotlib must be given it to draw it as typed, in lines of at most `width`.

    Every name that comes from a user passes through here once: two dollar signs would otherwise
    enclose a formula. So does any text of ours with a sign that TeX would misread, such as % or τ.
    """
    from matplotlib import rcParams

    lines = str(text)
    if width is not None:
        lines = "\n".join(part for line in lines.split("\n") for part in _broken(line, width))
    if rcParams["text.usetex"]:
        return "\n".join(map(for_latex, lines.split("\n")))
    return lines.replace("$", r"\$") if rcParams["text.parse_math"] else lines


def legend_label(text: object) -> str:
    """As `literal`, for the ``label`` of an artist that belongs in the legend."""
    label = literal(text, 60)
    return LEGEND_GUARD + label if label.startswith("_") else label


def extent(labels: Iterable[str]) -> tuple[int, int]:
    """The most characters in a line and the most lines among `labels`, once they are drawn.

    The labels are as matplotlib is given them, and their markup takes no room.
    """
    lines = [label.split("\n") for label in labels]
    return max(_length(line) for label in lines for line in label), max(map(len, lines))


def _length(line: str) -> int:
    from matplotlib import cbook, rcParams

    if not rcParams["text.usetex"] and not cbook.is_math_text(line):
        return len(line.replace(r"\$", "$"))
    signs = _COMMAND.sub("x", line.replace(r"\mathdefault", ""))
    return sum(sign not in "${}" for sign in signs)


def _broken(text: str, width: int) -> list[str]:
    if len(text) <= width:
        return [text]
    lines = [""]
    for part in _PARTS.findall(text):
        for piece in textwrap.wrap(part, width, drop_whitespace=False):
            if lines[-1] and len(lines[-1] + piece.rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return [line.rstrip() for line in lines]
