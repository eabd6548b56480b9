"""Finding corrections that load, and showing them beneath the lines at fault.

The other modules only guess. Each guess is loaded here as the user's file was, and is shown only
if the study then loads, or has nothing left but other mistakes that are shown too.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.study.mistakes import layout, values
from lexisflow.study.mistakes.edits import Correction
from lexisflow.study.mistakes.places import Mistake
from lexisflow.study.problems import Problem, StudyError

Guesser = Callable[[Mistake], Iterator[Correction]]
#: From the most to the least specific, since the first that has a correction settles it.
GUESSERS = (
    values.names,
    values.spellings,
    layout.punctuation,
    values.files,
    values.keys,
    values.paths,
    layout.indentation,
)
#: These keep the search to a few seconds, however long the study is.
_MOST_TRIALS, _MOST_CHARACTERS = 400, 1_500_000
_MOST_MISTAKES = 5
_MOST_ALTERNATIVES = 3
_MOST_LINES_SHOWN = 8
_LONGEST_LINE = 400
#: A file without this may be data given by mistake, whose lines are about persons.
_LIKE_A_STUDY = re.compile(
    r"^\s*[\"']?(sources?|cohort|analyses)[\"']?\s*:", re.MULTILINE | re.IGNORECASE
)

#: A mistake, and the corrections of it that are offered.
Step = tuple[Mistake, list[Correction]]


@dataclass
class Explainer:
    """Explains the errors of one text, which `load` reads."""

    origin: str
    folder: Path
    load: Callable[[str], object]
    guessers: Sequence[Guesser] = GUESSERS
    #: For text that is not a file's: how the user typed a line.
    as_typed: Callable[[str], str] | None = None
    _tried: dict[str, tuple[Problem, ...] | None] = field(default_factory=dict)

    def explained(self, text: str, error: StudyError) -> StudyError:
        """`error`, with the line of each problem and the corrections that load."""
        if not (self.as_typed or _LIKE_A_STUDY.search(text)):
            return error
        steps = self._steps(text, error.problems, error.problems)
        steps = steps or [(Mistake(problem, text, self.folder), []) for problem in error.problems]
        return StudyError(
            "\n\n".join(dict.fromkeys(self._shown(*step) for step in steps)), error.problems
        )

    def excerpt(self, mistake: Mistake) -> str:
        """The line of one mistake and its corrections, to follow a message that stands as it is."""
        return "\n\n".join(self._excerpts(mistake, self._mending(mistake)))

    def _steps(
        self,
        text: str,
        problems: Sequence[Problem],
        first: Sequence[Problem],
        mended: Sequence[Problem] = (),
    ) -> list[Step] | None:
        """Corrections, one upon another, that leave no problem but some of those found `first`."""
        mistakes = [Mistake(problem, text, self.folder) for problem in problems]
        # One slip can cause several problems, so any of them may lead to the correction of all.
        for mistake in mistakes:
            if corrections := self._mending(mistake):
                return [(mistake, corrections)]
        for mistake in mistakes if len(mended) + 1 < _MOST_MISTAKES else ():
            done = [*mended, mistake.problem]
            for correction, left in self._advancing(mistake):
                if set(left) & set(done):
                    continue
                rest = self._steps(correction.text, left, first, done)
                if rest is None and set(left) < set(first):
                    rest = [(Mistake(each, correction.text, self.folder), []) for each in left]
                if rest is not None:
                    return [(mistake, [correction]), *rest]
        return None

    def _mending(self, mistake: Mistake) -> list[Correction]:
        """The corrections with which the whole study loads."""
        for guesser in self.guessers:
            found: dict[str, Correction] = {}
            for guess in _guesses(guesser, mistake):
                is_rival = all(
                    guess.cause == x.cause and guess.text != x.text for x in found.values()
                )
                if guess.lead not in found and is_rival and self._problems(guess.text) == ():
                    found[guess.lead] = guess
            if found:
                return list(found.values())[:_MOST_ALTERNATIVES]
        return []

    def _advancing(self, mistake: Mistake) -> Iterator[tuple[Correction, tuple[Problem, ...]]]:
        """The corrections after which only other problems are left, and those."""
        for guesser in self.guessers:
            for guess in _guesses(guesser, mistake):
                left = self._problems(guess.text)
                if not left or (mistake.problem.line is None and left[0].line is not None):
                    continue
                if guesser in (layout.indentation, layout.punctuation):
                    # A wrong guess at the layout just moves the fault to a line nearby.
                    changed = _changes(mistake.lines, guess.text.split("\n"))[1]
                    lines = [Mistake(each, guess.text, self.folder).line for each in left]
                    if any(line is None or abs(line - at) <= 1 for line in lines for at in changed):
                        continue
                yield guess, left

    def _problems(self, text: str) -> tuple[Problem, ...] | None:
        """What is wrong with a text, or None if that is not known."""
        if text not in self._tried:
            if len(self._tried) >= min(_MOST_TRIALS, _MOST_CHARACTERS // (len(text) + 1)):
                return None
            try:
                self.load(text)
                self._tried[text] = ()
            except StudyError as error:
                self._tried[text] = error.problems or None
            except (LexisflowError, OSError):
                self._tried[text] = None
        return self._tried[text]

    def _shown(self, mistake: Mistake, corrections: list[Correction]) -> str:
        # The line is shown, so the number of an item, which counts from 0, would only puzzle.
        problem = replace(mistake.problem, key=re.sub(r"\.\d{1,3}$", "", mistake.problem.key))
        line = mistake.line
        if corrections and (cause := corrections[0].cause):
            problem = Problem(cause, scenario=problem.scenario)
            line = _changes(mistake.lines, corrections[0].text.split("\n"))[0][0]
        heading = problem.after(self.origin, None if self.as_typed else line)
        return "\n\n".join([heading, *self._excerpts(mistake, corrections)])

    def _excerpts(self, mistake: Mistake, corrections: list[Correction]) -> Iterator[str]:
        if corrections and corrections[0].cause:
            changed = _changes(mistake.lines, corrections[0].text.split("\n"))[0]
            yield self._lines(
                mistake.lines, _with_line_above(mistake.lines, changed, corrections[0])
            )
        elif mistake.line is not None:
            yield self._lines(mistake.lines, [mistake.line], mistake.span)
        for correction in corrections:
            lines = correction.text.split("\n")
            old, new = _changes(mistake.lines, lines)
            if new:
                shown = self._lines(lines, _with_line_above(mistake.lines, new, correction))
                is_added = not old and not self.as_typed
                yield f"{correction.lead}\n\n{shown}{'    # a new line' * is_added}"
            else:
                yield f"{correction.lead} remove {'it' if self.as_typed else f'line {old[0] + 1}'}."

    def _lines(
        self, lines: list[str], indices: list[int], span: tuple[int, int] | None = None
    ) -> str:
        if self.as_typed:
            return "\n".join(f"    {self.as_typed(lines[index])}" for index in indices)
        shown = [f"{i + 1:6} | {_printable(lines[i])}" for i in indices[:_MOST_LINES_SHOWN]]
        if more := len(indices[_MOST_LINES_SHOWN:]):
            shown.append(f"{'':6} | ... and so on, for {more} more")
        if span and span[0] < span[1] <= _LONGEST_LINE:
            shown.append(f"{'':6} | {' ' * span[0]}{'^' * (span[1] - span[0])}")
        return "\n".join(shown)


def _guesses(guesser: Guesser, mistake: Mistake) -> Iterator[Correction]:
    if mistake.line is not None and len(mistake.lines[mistake.line]) <= _LONGEST_LINE:
        yield from (guess for guess in guesser(mistake) if guess.text != mistake.text)


def _changes(old: list[str], new: list[str]) -> tuple[list[int], list[int]]:
    """The lines of each that the other lacks."""
    if len(old) == len(new):
        changed = [index for index, line in enumerate(old) if line != new[index]]
        return changed, changed
    edits = [edit for edit in SequenceMatcher(None, old, new).get_opcodes() if edit[0] != "equal"]
    return (
        [index for _, start, stop, _, _ in edits for index in range(start, stop)],
        [index for _, _, _, start, stop in edits for index in range(start, stop)],
    )


def _with_line_above(old: list[str], changed: list[int], correction: Correction) -> list[int]:
    """An indent can be seen only beside another line's."""
    first = changed[0]
    if not correction.cause or old[first].strip() != correction.text.split("\n")[first].strip():
        return changed
    return [*[index for index in range(first) if old[index].strip()][-1:], *changed]


def _printable(line: str) -> str:
    """A line without signs that a terminal would act on. A tab is shown as an arrow."""
    signs = (x if x.isprintable() else "→" if x == "\t" else "?" for x in line[:_LONGEST_LINE])
    return "".join(signs) + " ..." * (len(line) > _LONGEST_LINE)
