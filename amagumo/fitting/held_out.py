"""Fits a table on some cases, and scores each case with a table fitted on the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from streamer.errors import InputError
from streamer.fitted import Fitted

Read = TypeVar("Read")  # what a fit takes of one folder
Scores = dict[str, float]


class NothingToLearnError(ValueError):
    pass


def fit_and_score(
    folders: Sequence[Path],
    output: Path,
    read: Callable[[Path], Read],
    fit: Callable[[Sequence[Read]], Fitted],
    held_out: Callable[[Read, Sequence[Read]], Scores] | None,
) -> None:
    """`held_out` scores a case, given the others. That is slow, so the table is saved before it."""
    distinct = list(dict.fromkeys(path.resolve() for path in folders))
    cases, scores = [read(folder) for folder in distinct], {}
    try:
        table = fit(cases)
        table.save(output)
        for folder, case in zip(distinct, cases, strict=True):
            if held_out and (others := [other for other in cases if other is not case]):
                scores[folder.name] = found = held_out(case, others)
                figures = ", ".join(f"{name} {value}" for name, value in found.items())
                print(f"{folder.name}, held out: {figures}", flush=True)
    except NothingToLearnError as error:
        raise InputError(", ".join(map(str, folders)), str(error)) from error
    replace(table, scores=scores).save(output)
    print(f"Wrote {output}")
