"""Tells the author of an algorithm where its code went wrong."""

import traceback
from pathlib import Path

_OURS = Path(__file__).parents[1]
_FRAMES = 6


def blame(error: Exception) -> str:
    """Return the error with its file and line, then its traceback without bethemesh's frames."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if _OURS not in Path(frame.filename).parents
        and not frame.filename.startswith("<frozen ")
        and Path(frame.filename).parts[-2:] != ("importlib", "__init__.py")
        and Path(frame.filename).name != "pkgutil.py"
    ]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append(
            traceback.FrameSummary(error.filename, error.lineno, "<module>", line=error.text)
        )
    cause = f"{type(error).__name__}: {error}".removesuffix(": ")
    if not frames:
        return cause
    # A recursion has a thousand frames, and the first is the one in the algorithm itself.
    shown = traceback.StackSummary.from_list([frames[0], *frames[1:][-_FRAMES:]]).format()
    return (
        f"{cause}, in {frames[0].filename}, line {frames[0].lineno}.\n"
        f"Traceback (most recent call last):\n{''.join(shown)}{cause}"
    )
