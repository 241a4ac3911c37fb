"""Users' text, written so that each output shows it as typed and none acts on it."""

import html
import re
import unicodedata

_TEX = {
    **{sign: "\\" + sign for sign in "$&%#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau"
_GREEK += " upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_SIGNS = {"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "−": "-"}
_SIGNS |= {"′": "'", "ς": r"\varsigma", "ϕ": r"\phi"}
_SIGNS |= {low: f"_{k}" for k, low in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_SIGNS |= {high: f"^{sign}" for high, sign in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)}
_SYMBOLS = _SIGNS | {
    letter: "\\" + name
    for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
}
_LATEX = str.maketrans(
    _TEX
    | {"'": r"\textquotesingle{}", "`": r"\textasciigrave{}", '"': r"{\ttfamily\char34}"}
    | {letter: f"${command}$" for letter, command in _SYMBOLS.items()}
)
# Only what Markdown could act on is escaped, so that the source stays readable.
_BACKSLASHED = re.compile(r"[\\`*|~$]|(?<![^\W_])_|_(?![^\W_])")
_AS_ENTITY = re.compile(r"&(?=#?\w+;)|<(?!\d[\d.]*(?:\s|$))|(?<=\])[(\[]|(?<=\w):(?=//)")


def for_terminal(text: str) -> str:
    """With line breaks, escape sequences and marks that reverse the text spelled out."""
    return "".join(
        ascii(sign)[1:-1] if unicodedata.category(sign) in ("Cc", "Cf", "Cs", "Zl", "Zp") else sign
        for sign in text
    )


def for_html(text: str) -> str:
    """With markup as entities."""
    return html.escape(for_terminal(text))


def for_markdown(text: str) -> str:
    """With nothing left that starts emphasis, code, a formula, a link, a tag or a table's cell."""
    text = _AS_ENTITY.sub(lambda found: f"&#{ord(found[0])};", for_terminal(text))
    return _BACKSLASHED.sub(r"\\\g<0>", text)


def for_latex(text: str) -> str:
    """With commands for special signs and Greek, and no dash ligature or optional argument."""
    text = re.sub("-(?=-)", "-{}", for_terminal(text).translate(_LATEX))
    return "{}" + text if text.lstrip().startswith(("[", "*")) else text


def display_width(text: str) -> int:
    """The columns of a terminal that `text` takes."""
    signs = [sign for sign in text if not unicodedata.combining(sign)]
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in signs)
