"""`python -m bethemesh.agent CONFIG`: an agent on a host that has only paho and pydantic."""

import sys
from importlib import import_module
from pathlib import Path

from bethemesh.errors import BethemeshError, InputError, RunError


def _import_without_compressors() -> None:
    """pydantic and paho import these two, which load every compressor that they can find.

    An agent unpacks no archive, and on a Pi each agent's memory counts.
    """
    unused = [name for name in ("bz2", "lzma") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(unused))  # type: ignore[arg-type]
    for name in ("shutil", "zipfile"):
        import_module(name)
    for name in unused:
        del sys.modules[name]


try:
    _import_without_compressors()
    from bethemesh.agent.config import read_host_config
    from bethemesh.agent.standalone import serve

    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        raise InputError("Give one configuration file: python -m bethemesh.agent CONFIG.json")
    serve(read_host_config(Path(sys.argv[1])))
except BethemeshError as error:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(error.exit_code)
except OSError as error:
    print(f"Error: {error}", file=sys.stderr)
    sys.exit(RunError.exit_code)
