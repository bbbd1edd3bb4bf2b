"""Any text as LaTeX that pdflatex sets without further packages."""

import re
import unicodedata

from didfew.report.screen import printable

# Characters without a command print as their code. A preamble with the fonts can redefine this.
PREAMBLE = r"\providecommand{\didfewchar}[2]{[U+#1]}"

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_NAMED = (
    r"\ textbackslash ~ textasciitilde ^ textasciicircum < textless > textgreater | textbar "
    "ß ss æ ae Æ AE œ oe Œ OE ø o Ø O ł l Ł L £ pounds € texteuro ° textdegree § S … dots "
    "\N{LATIN SMALL LETTER DOTLESS I} i \N{EN DASH} textendash \N{EM DASH} textemdash "
    "\N{LEFT SINGLE QUOTATION MARK} textquoteleft \N{RIGHT SINGLE QUOTATION MARK} textquoteright "
    "“ textquotedblleft ” textquotedblright"
)
_COMMANDS = {
    **{each: f"\\{each}" for each in "&%$#{}"},
    **{each: f"{{\\{name}}}" for each, name in re.findall(r"(\S) (\S+)", _NAMED)},
    **{
        unicodedata.lookup(
            f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER {name.upper()}".replace(
                "LAMBDA", "LAMDA"
            )
        ): f"$\\{name}$"
        for name in _GREEK.split()
    },
    **{each: f"{{\\fontencoding{{T1}}\\selectfont {each}}}" for each in "ąĄęĘįĮųŲđĐðÐþÞ"},
    **{each: f"{each}{{}}" for each in "-',"},  # no ligatures
    "_": r"\_\allowbreak{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{MINUS SIGN}": "$-$",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
        "`'^~=u.\"rHvdcc",
        strict=True,
    )
)


def text(words: str) -> str:
    escaped = "".join(map(_character, unicodedata.normalize("NFC", printable(words))))
    return re.sub(r"(?<=[-',])\{\}(?![-',])", "", escaped)


def length(words: str) -> int:
    """About how many characters `words` take on the page."""
    return len(words) + len("U+0000]") * text(words).count(r"\didfewchar")


def number(cell: str) -> str:
    """A number or a set, as didfew.report.numbers writes it."""
    if not re.search(r"\d|inf", cell):
        return text(cell)
    cell = re.sub(r"e([-+]\d+)", lambda found: rf"\times10^{{{int(found[1])}}}", cell)
    cell = re.sub(r"(?<=\d),(?=\d)", "{,}", cell)
    return "$" + cell.replace("inf", r"\infty").replace("*", "^{*}").replace("<", "{<}") + "$"


def _character(each: str) -> str:
    if each in _COMMANDS or each.isascii():
        return _COMMANDS.get(each, each)
    base, *accents = list(unicodedata.normalize("NFD", each))
    if base.isascii() and base.isalpha() and accents and all(a in _ACCENTS for a in accents):
        for accent in accents:
            base = f"\\{_ACCENTS[accent]}{{{base}}}"
        return base
    return rf"\didfewchar{{{ord(each):04X}}}{{{each}}}"
