"""Escaping any text as LaTeX that needs no package, and that every TeX engine compiles."""

import re
import unicodedata

from fastcasc.model.files import printable

_MARKUP = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r'\texttt{"}',
    "[": "{[}",  # this and the star would be read as options of the \\ before them
    "*": "{*}",
}
_SYMBOLS = """
    α alpha  β beta  γ gamma  δ delta  ε varepsilon  ϵ epsilon  ζ zeta  η eta  θ theta  ϑ vartheta  ι iota  κ kappa
    λ lambda  μ mu  ν nu  ξ xi  π pi  ρ rho  σ sigma  ς varsigma  τ tau  υ upsilon  φ phi  ϕ phi  χ chi  ψ psi  ω omega
    Γ Gamma  Δ Delta  Θ Theta  Λ Lambda  Ξ Xi  Π Pi  Σ Sigma  Υ Upsilon  Φ Phi  Ψ Psi  Ω Omega  ℓ ell
    ± pm  × times  · cdot  ≤ leq  ≥ geq  ≠ neq  ≈ approx  ∼ sim  ∝ propto  √ surd  ∞ infty  ∈ in  ∑ Sigma  ∂ partial
    → rightarrow  ← leftarrow  ⊥ bot  ′ prime
""".split()  # noqa: SIM905
_MATH = {symbol: "\\" + name for symbol, name in zip(_SYMBOLS[::2], _SYMBOLS[1::2], strict=True)}
_MATH |= {"\N{GREEK SMALL LETTER OMICRON}": "o", "\N{MINUS SIGN}": "-"}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_IN_EVERY_FONT = "ßæÆøØœŒłŁı¡¿§¶©®°£€…–—‘’“”"
_IN_THE_EUROPEAN_FONT = "ąĄęĘįĮųŲþÞðÐđĐŋŊ«»„"


def escaped(text: str) -> str:
    characters = unicodedata.normalize("NFC", printable(text))
    return re.sub(r"-(?=-)", "-{}", "".join(map(_character, characters)))


def _character(character: str) -> str:
    if character.isascii() or character in _IN_EVERY_FONT:
        return _MARKUP.get(character, character)
    if character in _MATH:
        return f"${_MATH[character]}$"
    if character in _LIKE_LATIN:
        return _LIKE_LATIN[character]
    if character in _IN_THE_EUROPEAN_FONT:
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    kind, *_ = unicodedata.decomposition(character).split() or [""]
    parts = unicodedata.normalize("NFKD", character)
    base, accents = parts[0], parts[1:]
    if kind in ("<super>", "<sub>"):
        return rf"\text{'super' if kind == '<super>' else 'sub'}script{{{escaped(parts)}}}"
    if kind.startswith("<") and all(part.isascii() or part in _MATH for part in parts):
        return escaped(parts)
    if base in _MATH and accents == "\N{COMBINING ACUTE ACCENT}":
        return rf"$\acute{{{_MATH[base]}}}$"
    if accents and set(accents) <= _ACCENTS.keys() and (base.isascii() or base in _LIKE_LATIN):
        text = r"\i" if base == "i" else _character(base)
        for accent in accents:
            text = rf"\{_ACCENTS[accent]}{{{text}}}"
        return text
    # XeLaTeX and LuaLaTeX can set any character that the document's font has. pdfLaTeX gets its number.
    return rf"\ifdefined\Umathcode {character}\else\texttt{{U+{ord(character):04X}}}\fi{{}}"
