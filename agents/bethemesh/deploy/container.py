"""`python -m bethemesh.deploy.container agent|air|setup`: how a Compose service starts."""

import sys

from bethemesh.agent.config import read_host_config
from bethemesh.agent.standalone import serve
from bethemesh.deploy.runtime.attendance import HOME, attend
from bethemesh.errors import BethemeshError


def main() -> None:
    try:
        if sys.argv[1:] == ["setup"]:
            # Imported here, because an agent must not carry the numerical libraries.
            from bethemesh.deploy.runtime.volumes import set_up

            print(set_up())
        elif sys.argv[1:] == ["air"]:
            from bethemesh.deploy.runtime.air import play_air

            play_air(HOME / "config.json")
        else:
            attend(HOME / "config.json")
            serve(read_host_config(HOME / "config.json"))
    except BethemeshError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)


if __name__ == "__main__":
    main()
