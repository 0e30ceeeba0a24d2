"""The user's own formula with some terms moved or left out, for a message to show."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from dmlcont import language


@dataclass(frozen=True)
class EffectTerm:
    """A fixed effect: the columns whose combinations it has, and those in which it has slopes."""

    columns: tuple[str, ...]
    slopes: tuple[str, ...] = ()

    def __str__(self) -> str:
        slopes = f"[{', '.join(map(language.symbol, self.slopes))}]" if self.slopes else ""
        return ":".join(map(language.symbol, self.columns)) + slopes


def merged(effects: Sequence[EffectTerm]) -> tuple[EffectTerm, ...]:
    """Make one effect of those with the same labels, as of ``unit`` and ``unit[year]``."""
    found: dict[frozenset[str], EffectTerm] = {}
    for effect in effects:
        earlier = found.get(frozenset(effect.columns), effect)
        slopes = tuple(dict.fromkeys([*earlier.slopes, *effect.slopes]))
        found[frozenset(effect.columns)] = EffectTerm(tuple(dict.fromkeys(effect.columns)), slopes)
    return tuple(found.values())


def joined(pieces: Sequence[str]) -> str:
    """Write operators and variables as they are usually spaced."""
    return "".join(f" {p} " if p in ("+", "-", "*", "%in%") else p for p in pieces).strip()


@dataclass(frozen=True)
class Spelling:
    """A formula as it was written."""

    head: str  # up to the first bar
    covariates: tuple[str, ...]  # operators, and the text of the variables between them
    effects: tuple[EffectTerm, ...]

    def respell(
        self, without: Collection[Sequence[str]], effects: Sequence[EffectTerm] = ()
    ) -> str:
        """Write it without some terms, each given as its variables' text, and with more effects."""
        summands, taken = self._summands(), [n for e in effects for n in (*e.columns, *e.slopes)]
        removed: list[str] = []
        for term in without:
            pieces = {_bare(text) for text in term}
            others = [each for each in summands if {*map(_bare, each)} - {":"} != pieces]
            by_dot = len(term) == 1 and "." in self.covariates
            # A dot leaves out the fixed effects' columns by itself.
            if term[0].strip("`") not in taken if by_dot else others == summands:
                removed += ["-", ":".join(term)]
            summands = others
        covariates = " + ".join(map(joined, summands)) or "1"
        last = " + ".join(map(str, merged([*self.effects, *effects])))
        parts = [self.head, joined([covariates, *removed]), last]
        return language.formula(" | ".join(filter(None, parts)))

    def _summands(self) -> list[list[str]]:
        summands: list[list[str]] = [[]]
        depth = 0
        for piece in self.covariates:
            depth += (piece == "(") - (piece == ")")
            if piece == "+" and not depth:
                summands.append([])
            else:
                summands[-1].append(piece)
        return [summand for summand in summands if summand]


def _bare(text: str) -> str:
    return "".join(text.replace("`", "").split())
