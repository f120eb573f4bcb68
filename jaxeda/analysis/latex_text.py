"""Any text as LaTeX that pdflatex takes with no package, and an upper estimate of its width."""

import functools
import re
import unicodedata

_ESCAPES = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    **{'"': r"\texttt{\char34}", "`": r"\texttt{\char18}", "\N{NO-BREAK SPACE}": "~"},
    **{"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}"},
    **{"ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "…": r"\dots{}"},
    **{"\N{EN DASH}": r"\textendash{}", "\N{EM DASH}": r"\textemdash{}"},
    **{"\N{LEFT SINGLE QUOTATION MARK}": "{`}", "\N{RIGHT SINGLE QUOTATION MARK}": "{'}"},
    **{"“": "{``}", "”": "{''}"},
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_CAPITALS = (
    "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
)
_SYMBOLS = {
    **{chr(0x3B1 + place): name for place, name in enumerate(_GREEK.split())},
    **{chr(0x391 + place): name for place, name in enumerate(_CAPITALS.split())},
    **{"±": "pm", "×": "times", "÷": "div", "·": "cdot", "≈": "approx", "≠": "neq", "≤": "leq"},
    **{"≥": "geq", "∞": "infty", "√": "surd", "→": "rightarrow", "←": "leftarrow", "∈": "in"},
    **{"\N{MINUS SIGN}": "-", "∂": "partial", "∇": "nabla", "†": "dagger", "‡": "ddagger"},
}
_ACCENTS = {
    **{"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u"},
    **{"\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0327": "c"},
}
_RAISED = {"<super>": "^", "<sub>": "_"}
# In em, for Computer Modern, which is wider than the fonts of most publishers.
_WIDTHS = {
    **dict.fromkeys("abcdefghijklmnopqrstuvwxyz", 0.56),
    **dict.fromkeys("0123456789aego/*{}$_", 0.5),
    **dict.fromkeys("cfrstz()", 0.45),
    **dict.fromkeys("ijl.,:;!'[]|- \N{NO-BREAK SPACE}", 0.34),
    **dict.fromkeys("mw%#", 0.84),
    **dict.fromkeys("MW", 1.03),
}


@functools.cache
def _letter(letter: str) -> tuple[str, float]:
    """Its LaTeX and its width. A letter that LaTeX's own fonts lack is shown by its code point."""
    if letter.isascii() and letter.isprintable():
        return _ESCAPES.get(letter, letter), _WIDTHS.get(letter, 0.8)
    if letter in _ESCAPES:
        return _ESCAPES[letter], _WIDTHS.get(letter, 1.2)
    if name := _SYMBOLS.get(letter):
        return (f"$\\{name}$" if len(name) > 1 else f"$\\mathrm{{{name}}}$"), 1.0
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if marks and base.isascii() and base.isalpha() and set(marks) <= set(_ACCENTS):
        return functools.reduce(lambda inner, m: f"\\{_ACCENTS[m]}{{{inner}}}", marks, base), 1.03
    plain = unicodedata.normalize("NFKC", letter)
    if plain != letter and "U+" not in escaped(plain):
        raised = _RAISED.get(unicodedata.decomposition(letter).split()[0])
        text = f"${raised}{{\\mbox{{\\tiny {escaped(plain)}}}}}$" if raised else escaped(plain)
        return text, width_of(plain)
    code = f"[U+{ord(letter):04X}]"
    return escaped(code), width_of(code) + 0.2


def escaped(text: str) -> str:
    r"""Text that prints as it is typed.

    >>> print(escaped("(μ,λ) 5% café"))
    ($\mu$,$\lambda$) 5\% caf\'{e}
    """
    joined = "".join(_letter(letter)[0] for letter in unicodedata.normalize("NFC", text))
    return re.sub(r"-(?=-)", "-{}", joined)


def width_of(text: str) -> float:
    """In em."""
    return sum(_letter(letter)[1] for letter in unicodedata.normalize("NFC", text))
