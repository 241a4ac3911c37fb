"""Write the tables of docs/findings.md from the catalogue: ``python -m tools.manual.findings``."""

from pathlib import Path

from skqrmiss._codes import CODES

PAGE = Path(__file__).parents[2] / "docs/findings.md"
MARK = "<!-- The rest is written by python -m tools.manual.findings -->\n"
HEADINGS = {"serious": "Serious", "caution": "Cautions", "note": "Notes"}


def page(text):
    """`text` up to the mark, and then a table for each severity."""
    parts = [text.split(MARK)[0] + MARK]
    for severity, heading in HEADINGS.items():
        rows = [
            f"| `{name}`{'' if severity == 'note' else f'<br>{code.category.__name__}'} "
            f"| {code.cause} | {code.remedy} |\n"
            for name, code in CODES.items()
            if code.severity == severity
        ]
        parts += [f"\n## {heading}\n\n| Code | Cause | Remedy |\n|---|---|---|\n", *rows]
    return "".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(PAGE.read_text("utf-8")), "utf-8")
