"""Users' text in figures: drawn as typed, and broken into lines where it is long."""

import re
import textwrap

from skqrmiss._report.escaping import TEX

# matplotlib leaves a label that starts with an underscore out of a legend.
LEGEND_GUARD = "\N{ZERO WIDTH SPACE}"

# A long name without spaces is best broken where its parts meet.
_PARTS = re.compile(r"[^\s_\[/]*[\s_/]+|\[?[^\s_\[/]+[\s_/]*|\[")


def literal(text: object, width: int | None = None) -> str:
    """`text` as matplotlib must be given it to draw it as typed, in lines of at most `width`.

    Every name that comes from a user passes through here once: two dollar signs would otherwise
    enclose a formula.
    """
    from matplotlib import rcParams

    lines = str(text)
    if width is not None:
        lines = "\n".join(part for line in lines.split("\n") for part in _broken(line, width))
    if rcParams["text.usetex"]:
        return lines.translate(str.maketrans(TEX))
    return lines.replace("$", r"\$") if rcParams["text.parse_math"] else lines


def legend_label(text: object) -> str:
    """As `literal`, for the ``label`` of an artist that belongs in the legend."""
    label = literal(text, 60)
    return LEGEND_GUARD + label if label.startswith("_") else label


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
