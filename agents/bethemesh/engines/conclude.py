"""The last step of every run."""

from bethemesh.errors import RunError
from bethemesh.runfolder.folder import RunFolder
from bethemesh.runfolder.result import RunResult, Timing


def conclude(
    folder: RunFolder, problem: str | None, timing: Timing, with_optimum: bool = True
) -> RunResult:
    """Work out the result and store it. If the disk will not take it, the caller still gets it."""
    from bethemesh.engines.control import Repeater
    from bethemesh.verdict.summary import summarize

    folder.reload()
    result = summarize(folder, problem, timing, with_optimum=with_optimum, control=Repeater(folder))
    try:
        folder.write_result(result)
    except RunError as error:
        problem = f"{problem} {error}" if problem else str(error)
        return result.model_copy(update={"status": "incomplete", "problem": problem})
    return result
