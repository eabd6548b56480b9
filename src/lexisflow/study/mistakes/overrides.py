"""Telling whether a mistake is in the study file or in `--set`, and showing it where it is."""

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from lexisflow.core.errors import LexisflowError
from lexisflow.study.encodings import CURLY_QUOTES
from lexisflow.study.mistakes import layout, values
from lexisflow.study.mistakes.edits import Correction, nested
from lexisflow.study.mistakes.explaining import Explainer
from lexisflow.study.mistakes.places import Mistake, descend
from lexisflow.study.problems import Problem, StudyError

_KEY_OF_A_SOURCE = re.compile(r"sources\.(\w+)\.(columns\.\w+\.\w+|header|bad_rows)\b")

#: Loads the text of a study file with overrides, or raises.
Load = Callable[[str, Sequence[str]], object]


def explained(
    error: StudyError, path: Path, text: str, overrides: Sequence[str], load: Load
) -> StudyError:
    """An error from loading a study, with its lines and corrections."""
    in_file, in_overrides = _explainers(path, text, overrides, load)
    if not overrides or set(error.problems) & set(_problems(load, text)):
        return in_file.explained(text, error)
    as_text = _as_text(overrides)
    problems = [replace(problem, scenario=None) for problem in error.problems]
    keys = [each.partition("=")[0].strip() for each in overrides if "=" in each]
    is_unread = Mistake(problems[0], as_text, in_file.folder).root is None
    if is_unread and len(keys) == len(overrides) and problems[0].key in keys:
        problems = [replace(problems[0], line=keys.index(problems[0].key))]
    shown = in_overrides.explained(as_text, StudyError("", problems))
    if any(Mistake(problem, as_text, in_file.folder).line is not None for problem in problems):
        return shown
    # They only clash with the file, so all of them are shown, and the file's line.
    typed = " ".join(map(_typed, overrides))
    in_file.guessers = ()
    rest = shown if str(error).startswith("--set") else in_file.explained(text, error)
    return StudyError(f"{rest}\n\nThis comes from: {typed}", error.problems)


def traced(
    error: LexisflowError,
    path: Path,
    text: str,
    overrides: Sequence[str],
    sources: Sequence[tuple[str, str]],
    load: Load,
) -> LexisflowError:
    """An error from a study's files or jobs, with the line that each of its keys stands on."""
    in_file, in_overrides = _explainers(path, text, overrides, load)
    # A trial reads the files, so only the few guesses that can mend such an error are tried.
    in_file.guessers = in_overrides.guessers = (values.names, values.files, _lists)
    in_file.guessers += (values.readings,)
    parts, seen = [], set()
    for message in str(error).split("\n"):
        parts.append(message)
        keys = [f"sources.{name}" for file, name in sources if message.startswith(file)]
        own = Mistake(Problem(message, keys[0] if keys else ""), text, in_file.folder)
        if not own.root or not own.problem.path or own.entry is own.root:
            continue
        given = replace(own, text=_as_text(overrides))
        is_given = given.root and (given.named or not descend(given.root, own.problem.path)[1])
        mistake, explainer = (given, in_overrides) if is_given else (own, in_file)
        if mistake.line is not None and (explainer.origin, mistake.line) not in seen:
            seen.add((explainer.origin, mistake.line))
            place = "" if is_given else f"In {path}, line {mistake.line + 1}:\n\n"
            parts.append(f"\n{place}{explainer.excerpt(mistake)}\n")
    if dotted := _KEY_OF_A_SOURCE.search(str(error)):
        key, *inner = dotted[2].split(".")
        parts.append(
            f"Dots stand for keys within keys. To set {dotted[0]}, add `{key}: "
            f"{nested(inner, '...')}` to the keys of `{dotted[1]}` under `sources`."
        )
    return type(error)("\n".join(parts).rstrip())


def _lists(mistake: Mistake) -> Iterator[Correction]:
    """Several columns, or a quoted one, that were read as one name."""
    if mistake.named and set(mistake.named[1]) & set(",;" + CURLY_QUOTES):
        yield from layout.punctuation(mistake)


def _explainers(
    path: Path, text: str, overrides: Sequence[str], load: Load
) -> tuple[Explainer, Explainer]:
    folder = path.absolute().parent
    return Explainer(str(path), folder, lambda new: load(new, overrides)), Explainer(
        "--set",
        folder,
        lambda new: load(text, list(map(_as_override, new.split("\n")))),
        guessers=(
            values.names,
            values.spellings,
            layout.punctuation,
            values.files,
            partial(values.paths, study=text),
        ),
        as_typed=lambda line: _typed(_as_override(line)),
    )


def _problems(load: Load, text: str) -> tuple[Problem, ...]:
    try:
        load(text, ())
    except StudyError as error:
        return error.problems
    return ()


def _as_text(overrides: Sequence[str]) -> str:
    """Overrides as the lines of a study file, so that the same guesses serve both."""
    return "\n".join(each.replace("\n", " ").replace("=", ": ", 1) for each in overrides)


def _as_override(line: str) -> str:
    return line.replace(": ", "=", 1)


def _typed(override: str) -> str:
    """As it is typed in a shell, that of Windows too where that can be."""
    if re.fullmatch(r"[\w.=/+-]+", override):
        return f"--set {override}"
    return (
        f"--set {shlex.quote(override)}" if set(override) & set('"$`!') else f'--set "{override}"'
    )
