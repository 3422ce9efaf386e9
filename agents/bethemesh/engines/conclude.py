"""The last step of every run."""

from typing import TYPE_CHECKING

from bethemesh.errors import RunError
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult, Timing

if TYPE_CHECKING:
    from bethemesh.verdict.yardstick import Search


def conclude(
    folder: RunFolder,
    problem: str | None,
    timing: Timing,
    with_optimum: bool = True,
    found: "Search | None" = None,
) -> RunResult:
    """Work out the result and store it. If the disk will not take it, the caller still gets it."""
    from bethemesh.engines.control import Repeater
    from bethemesh.verdict.summary import summarize
    from bethemesh.verdict.yardstick import search

    folder.reload()
    optimum = (found or search) if with_optimum else None
    result = summarize(folder, problem, timing, optimum=optimum, control=Repeater(folder))
    try:
        folder.write_result(result)
    except RunError as error:
        problem = f"{problem} {error}" if problem else str(error)
        return result.model_copy(update={"status": "incomplete", "problem": problem})
    return result
