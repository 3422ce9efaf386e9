"""The emulated air of a Compose project."""

from pathlib import Path

from bethemesh.agent.loop import run_loop
from bethemesh.deploy.deployment import AirConfig
from bethemesh.deploy.runtime.attendance import attend
from bethemesh.engines.air.service import AirService
from bethemesh.planning.network import plan_of
from bethemesh.runfolder.files import read_json
from bethemesh.runfolder.network import Network


def play_air(path: Path) -> None:
    """Stand in for every link's radio, until SIGTERM."""
    attend(path)
    config = AirConfig.checked(read_json(path), str(path))
    plan = plan_of(config.recipe) if isinstance(config.recipe, Network) else config.recipe.plan()

    async def serve() -> None:
        air = AirService(config.run, config.broker, plan.topology, plan.settings, plan.scenario)
        await air.serve(lambda: print(f"Playing the {plan.settings.air} air of run {config.run}."))

    run_loop(serve())
