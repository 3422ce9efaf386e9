import re
import tarfile

import pytest

from bethemesh.deploy.writers.source import Target, write_wheels

pytestmark = [pytest.mark.deploy, pytest.mark.timeout(600)]


def test_an_agents_wheels_resolve_for_both_kinds_of_pi(tmp_path):
    targets = [Target("aarch64", "3.11", False), Target("armv7l", "3.13", False)]
    write_wheels(tmp_path, targets)
    for target in targets:
        with tarfile.open(tmp_path / f"{target}.tar") as archive:
            wheels = {name.removeprefix("./").split("-")[0]: name for name in archive.getnames()}
        assert {"bethemesh", "paho_mqtt", "pydantic", "pip"} < set(wheels)
        assert "numpy" not in wheels
        tags = f"cp{target.python.replace('.', '')}-.*{target.machine}"
        assert re.search(tags, wheels["pydantic_core"])
