"""The emulated air under Compose, and real radios in a testbed's bundle."""

import json

import pytest
import yaml

from bethemesh import InputError, load_topology
from bethemesh.deploy.deployment import AirConfig, Recipe, plan_deployment
from bethemesh.deploy.runtime.volumes import fill_volumes
from bethemesh.deploy.writers import testbed
from bethemesh.deploy.writers.compose import compose_file
from deploy.conftest import ONE_PI

FEEDBACK = {"algorithm": "bum-clique", "feedback": True}


@pytest.mark.parametrize("air", ["ideal", "ns3"])
def test_compose_gives_the_air_a_service_a_login_and_topics_of_its_own(tmp_path, air):
    plan = plan_deployment(load_topology("line:2"), air=air, **FEEDBACK)
    project = yaml.safe_load(compose_file(plan))
    assert project["services"]["air"].get("build", {}).get("target") == {"ns3": "ns3"}.get(air)
    for volume in project["volumes"]:
        (tmp_path / volume).mkdir()
    fill_volumes(tmp_path, tmp_path / "runs", Recipe.of(plan), "8050")
    config = AirConfig.model_validate_json((tmp_path / "air" / "config.json").read_bytes())
    assert config.recipe.plan().settings == plan.settings
    grants = "user air\ntopic read bethemesh/+/radio/+\ntopic write bethemesh/+/air/+\n"
    assert grants in (tmp_path / "broker" / "acl").read_text()


def bundle(folder, radio):
    plan = plan_deployment(load_topology("line:2"), on_radios=True, **FEEDBACK)
    testbed.Testbed(plan, ONE_PI, "run", radio=radio).write_files(folder)
    configs = folder.glob("hosts/pi/etc/*/config.json")
    return {path.parent.name: json.loads(path.read_text()) for path in configs}


def test_a_testbeds_agents_get_their_radios_and_no_emulated_air(tmp_path):
    configs = bundle(tmp_path, "file:radio.json,interface=wlan{link}")
    own = "file:/var/lib/bethemesh/link-1/radio.json,interface=wlan{link}"
    assert (configs["link-1"]["radio"], configs["link-1"]["rules"]["air"]) == (own, None)
    settings = Recipe(**configs["coordinator"]["recipe"]).plan().settings
    assert (settings.feedback, settings.air, settings.period_s) == (True, None, 0.5)


@pytest.mark.parametrize(
    ("radio", "message"), [(None, "needs a --radio"), ("hostapd:wlan0", "would both set")]
)
def test_a_testbed_whose_links_lack_a_radio_each_is_refused(tmp_path, radio, message):
    with pytest.raises(InputError, match=message):
        bundle(tmp_path, radio)
