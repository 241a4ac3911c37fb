"""The report, and its four forms."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from skqrmiss._report import escaping
from skqrmiss._report.tables import Table
from skqrmiss._reporting import Finding

_WIDTH = 100
_LATEX_ROWS = 40  # a tabular cannot break across pages
_NO_FINDINGS = "None. No check can confirm the assumption about the missing outcomes."


@dataclass(frozen=True, repr=False)
class Report:
    """What a reader needs to trust a table. It prints in a terminal and displays in a notebook."""

    _title: str
    _facts: dict[str, str]
    _tables: Sequence[Table]
    _findings: Sequence[Finding]

    def __repr__(self) -> str:
        plain, indent = escaping.for_terminal, max(map(len, self._facts)) + 2
        facts = [_wrapped(name.ljust(indent), plain(text)) for name, text in self._facts.items()]
        tables = [
            "\n".join([_wrapped("", plain(table.caption)), *map("  ".join, _aligned(table, plain))])
            for table in self._tables
        ]
        findings = [
            "\n".join(
                _wrapped("   " if place else f"{number}. ", plain(line))
                for place, line in enumerate(lines)
            )
            for number, lines in enumerate(self._finding_lines(), start=1)
        ]
        heading = f"{plain(self._title)}\n{'=' * len(self._title)}"
        parts = [heading, "\n".join(facts), *tables, "\n".join(["Findings", *findings])]
        text = "\n\n".join(parts) + ("" if findings else f"\n{_NO_FINDINGS}")
        return "\n".join(line.rstrip() for line in text.split("\n"))

    def _repr_html_(self) -> str:
        safe = escaping.for_html

        def row(tag: str, cells: Sequence[str], right: Sequence[bool]) -> str:
            sides = ("right" if own else "left" for own in right)
            parts = (
                f'<{tag} style="text-align: {side}">{safe(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        # These classes keep a notebook from reading dollar signs as the ends of a formula.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">', f"<h3>{safe(self._title)}</h3>"]
        parts += ["<table>", *(row("td", fact, [False] * 2) for fact in self._facts.items())]
        parts += ["</table>"]
        for table in self._tables:
            parts += [f"<h4>{safe(table.caption)}</h4>", "<table>"]
            parts += [f"<thead>{row('th', table.header, table.numeric)}</thead>", "<tbody>"]
            parts += [
                *(row("td", cells, table.numeric) for cells in table.rows),
                "</tbody></table>",
            ]
        items = [f"<li>{'<br>'.join(map(safe, lines))}</li>" for lines in self._finding_lines()]
        findings = ["<ol>", *items, "</ol>"] if items else [f"<p>{_NO_FINDINGS}</p>"]
        return "\n".join([*parts, "<h4>Findings</h4>", *findings, "</div>"])

    def to_markdown(self) -> str:
        """Return the report as Markdown, with pipe tables.

        Returns
        -------
        str
        """
        safe = escaping.for_markdown
        facts = [f"- **{name}:** {safe(text)}" for name, text in self._facts.items()]
        parts = [f"### {safe(self._title)}", "\n".join(facts)]
        for table in self._tables:
            header, *rows = _aligned(table, safe)
            rule = [
                "-" * max(len(cell) - 1, 3) + (":" if right else "-")
                for cell, right in zip(header, table.numeric, strict=True)
            ]
            lines = [f"| {' | '.join(cells)} |" for cells in (header, rule, *rows)]
            parts += [f"#### {safe(table.caption)}", "\n".join(lines)]
        findings = [
            f"{number}. " + "\n    ".join(map(safe, lines))
            for number, lines in enumerate(self._finding_lines(), start=1)
        ]
        return "\n\n".join([*parts, "#### Findings", "\n".join(findings) or _NO_FINDINGS]) + "\n"

    def to_latex(self) -> str:
        """Return the report as LaTeX, for the body of a document. It needs no package.

        Beyond Latin, unaccented Greek and common signs, text is left for XeLaTeX or LuaLaTeX.

        Returns
        -------
        str
        """
        safe = escaping.for_latex
        facts = [rf"\item[{name}] {safe(text)}" for name, text in self._facts.items()]
        parts = [rf"\subsection*{{{safe(self._title)}}}", *_environment("description", facts)]
        for table in self._tables:
            header, *rows = (" & ".join(cells) + r" \\" for cells in _aligned(table, safe))
            columns = "{" + "".join("r" if right else "l" for right in table.numeric) + "}"
            parts.append(rf"\subsubsection*{{{safe(table.caption)}}}")
            for first in range(0, len(rows), _LATEX_ROWS):
                body = [r"\hline", header, r"\hline", *rows[first : first + _LATEX_ROWS], r"\hline"]
                tabular = _environment("tabular", body, columns)
                parts += _environment("center", [r"\footnotesize", *tabular])
        items = [r"\item " + "\n\n".join(map(safe, lines)) for lines in self._finding_lines()]
        findings = _environment("enumerate", items) if items else [_NO_FINDINGS]
        return "\n".join([*parts, r"\subsubsection*{Findings}", *findings]) + "\n"

    def _finding_lines(self) -> Iterator[list[str]]:
        for found in self._findings:
            first, *listed = f"{found.severity}, {found.code}: {found.message}".split("\n- ")
            yield [first, *(f"- {line}" for line in listed)]


def _aligned(table: Table, escape: Callable[[str], str]) -> list[list[str]]:
    """The header and the rows, escaped and padded to their columns' widths."""
    rows = [[escape(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(escaping.display_width, column)) for column in zip(*rows, strict=True)]

    def padded(cell: str, width: int, right: bool) -> str:
        space = " " * (width - escaping.display_width(cell))
        return space + cell if right else cell + space

    return [list(map(padded, row, widths, table.numeric)) for row in rows]


def _wrapped(label: str, text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=label,
        subsequent_indent=" " * len(label),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _environment(name: str, lines: list[str], argument: str = "") -> list[str]:
    return [rf"\begin{{{name}}}{argument}", *lines, rf"\end{{{name}}}"]
