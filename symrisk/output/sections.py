"""The steps and the formula of a derivation as passages, before any format is chosen."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from symrisk.algebra.names import needed
from symrisk.derivation import Derivation, Step, Verdict
from symrisk.output import notes
from symrisk.output.latex.layout import Layout
from symrisk.output.notation import Vocabulary
from symrisk.output.page import (  # fmt: skip
    Display,
    Passage,
    Sentence,
    equation,
    passage,
    say,
    statements,
)
from symrisk.output.spelling import spelt_out

OPENING = "The model"


@dataclass(frozen=True)
class Section:
    """The opening, a step with its note, or the formula with its verdict."""

    title: str
    note: str
    passage: Passage
    is_formula: bool = False
    numbers: Mapping[str, int] = field(default_factory=dict)  # of the steps so far, by title

    @property
    def noted(self) -> Passage:
        shown, known = self.passage, self.passage.layout.vocabulary.given
        told = self.note.replace("{}", f"{{{self.title}}}")
        note = (notes.sentence(told, known, self.numbers),) if told else ()
        if self.is_formula:
            return replace(shown, closing=(*shown.closing, *note))
        return replace(shown, main=(*note, *shown.main))


def sections(
    derivation: Derivation | None,
    steps: Sequence[Step],
    line: float,
    notation: Iterable[tuple[str, str]] = (),
) -> list[Section]:
    """The steps, then the formula. A name that we give means the same in all of them."""
    if derivation:
        derivation = spelt_out(replace(derivation, steps=tuple(steps)))
        steps, notation = derivation.steps, derivation.notation
    roots = [sp.sympify(step.expr, strict=True) for step in steps]
    where = derivation.where if derivation else ()
    waiting = [*derivation.in_steps] if derivation and steps else []
    defined = [part for entry in where for part in (entry.name, entry.value)]
    conditions = [c for c in derivation.conditions if c is not sp.true] if derivation else []
    formula = [equation(derivation.lhs, derivation.body)] if derivation else []
    arguments = [argument for entry in where for argument in entry.name.args]
    every = [*roots, *defined, *formula, *conditions, *(entry.name for entry in waiting)]
    vocabulary = Vocabulary(every, arguments, conditions, notation)
    free = (vocabulary.shapes.free[part] for part in (*defined, *formula, *conditions))
    vocabulary.in_formula = {
        vocabulary.spelt(x.name) for xs in free for x in xs if x not in arguments
    }
    last = [_result(derivation, vocabulary, line, conditions)] if derivation else []
    found, numbers = [], dict[str, int]()
    for step, root in zip(steps, roots, strict=True):
        own = needed(waiting, root) if waiting else ()
        waiting = [entry for entry in waiting if entry not in own]
        stated = {x.lhs: x.rhs for x in statements(root) if isinstance(x, sp.Eq)}
        own = tuple(entry for entry in own if stated.get(entry.name) != entry.value)
        shown = passage(vocabulary, line, list(statements(root)), own)
        displays = [block for block in shown.main if isinstance(block, Display)]
        if displays and len(steps) > 1:
            numbers = numbers | {step.title: max(numbers.values(), default=0) + 1}
            numbered = replace(displays[-1], number=numbers[step.title])
            main = (numbered if block is displays[-1] else block for block in shown.main)
            shown = replace(shown, main=tuple(main))
        if displays or step.note or len(steps) == 1:
            found.append(Section(step.title, step.note, shown, numbers=numbers))
    if derivation and steps and derivation.opening:
        told = Passage(Layout(vocabulary, line), (say(*_run_on(derivation.opening)),), (), ())
        found.insert(0, Section(OPENING, "", told))
    return found + last


def _run_on(sentences: Sequence[Sentence]) -> list[Any]:
    return [part for sentence in sentences for part in (" ", *sentence.parts)][1:]


def _result(
    derivation: Derivation, vocabulary: Vocabulary, line: float, conditions: Sequence[sp.Basic]
) -> Section:
    formula = [equation(derivation.lhs, derivation.body)]
    shown = passage(vocabulary, line, formula, derivation.where, conditions, is_result=True)
    for remark in derivation.remarks:
        told = passage(vocabulary, line, list(statements(remark.expr)))
        shown.layout.names.update(told.layout.names)
        said = notes.sentence(remark.note, vocabulary.given)
        shown = replace(shown, remarks=(*shown.remarks, said, *told.blocks))
    return Section("Formula", _verdict(derivation.verdict), shown, is_formula=True)


def _verdict(verdict: Verdict) -> str:
    note = verdict.note.strip().rstrip(".")
    residual = f"{verdict.residual:.0e}" if verdict.residual else "0"
    if "Checked:" in note and verdict.residual is not None:
        return f"{note}. The largest relative residual is {residual}."
    if note[:2].istitle():
        note = note[0].lower() + note[1:]
    if verdict.residual is None:
        return f"Not checked: {re.sub('^not checked[:,]? ', '', note)}."
    return f"Checked: {note}. The largest relative residual is {residual}."
