import pytest

from bethemesh import InputError
from bethemesh.deploy.writers.inventory import Host, parse_inventory, place, read_inventory

LINKS = [*map(str, range(7)), "a,b", "{{ x }}"]


def inventory(hosts, **groups):
    """Return the inventory for which Ansible would list these hosts' variables and groups."""
    groups = {"all": list(hosts), "broker": list(hosts)[:1]} | groups
    listed = {name: {"hosts": members} for name, members in groups.items()}
    return parse_inventory("lab.ini", listed | {"_meta": {"hostvars": hosts}}, LINKS)


def test_ansible_reads_ranges_nested_groups_and_group_variables(tmp_path):
    path = tmp_path / "my lab.ini"
    path.write_text(
        "printer\n"
        "[broker]\nhub ansible_host=hub.lab\n"
        "[roof]\npi[1:2]\n"
        "[roof:vars]\nbethemesh_python=3.13\n"
        "[cellar]\npi3 bethemesh_links=4,6 bethemesh_machine=armv7l\n"
        """pi4 bethemesh_links='["a,b", "{{ x }}"]'\n"""
        "[agents:children]\nroof\ncellar\n"
    )
    found = read_inventory(path, LINKS)
    assert (found.broker, found.coordinator, found.address) == ("hub", "hub", "hub.lab")
    assert found.hosts == {
        "hub": Host("hub"),
        "pi1": Host("pi1", python="3.13"),
        "pi2": Host("pi2", python="3.13"),
        "pi3": Host("pi3", "armv7l", pinned=("4", "6")),
        "pi4": Host("pi4", pinned=("a,b", "{{ x }}")),
    }
    assert place(LINKS, found) == {
        "pi1": ["0", "1", "2"],
        "pi2": ["3", "5"],
        "pi3": ["4", "6"],
        "pi4": ["a,b", "{{ x }}"],
    }


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_encoding_that_ansible_would_misread_is_refused(tmp_path, encoding):
    (path := tmp_path / "lab.ini").write_text("pi1\n[broker]\npi2\n", encoding=encoding)
    with pytest.raises(InputError, match="without a byte-order mark"):
        read_inventory(path, LINKS)


@pytest.mark.parametrize("name", ["$PATH.ini", "{{ lab }}.ini", "a,b.ini"])
def test_a_path_that_ansible_would_misread_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Ansible misreads"):
        read_inventory(tmp_path / name, LINKS)


@pytest.mark.parametrize("count", [1, 2, 4, 9, 12])
def test_links_are_spread_evenly_and_in_order(count):
    shares = place(LINKS, inventory({f"pi{k}": {} for k in range(count)})).values()
    assert [link for share in shares for link in share] == LINKS
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@pytest.mark.parametrize(
    ("value", "links"), [(3, ["3"]), ("3, 1", ["1", "3"]), ("a,b", ["a,b"]), ([], []), ("", [])]
)
def test_a_host_with_pinned_links_gets_exactly_those(value, links):
    assert place(LINKS, inventory({"a": {"bethemesh_links": value}, "b": {}}))["a"] == links


@pytest.mark.parametrize(
    ("variables", "address", "listen"),
    [
        ({}, "pi", None),
        ({"ansible_host": "localhost"}, "localhost", "127.0.0.1"),
        ({"ansible_host": "jump", "bethemesh_address": "::1"}, "::1", "::1"),
        ({"bethemesh_listen": "127.0.0.2"}, "pi", "127.0.0.2"),
    ],
)
def test_the_broker_binds_only_to_its_address_where_that_is_known(variables, address, listen):
    found = inventory({"pi": variables})
    assert (found.address, found.listen) == (address, listen)


@pytest.mark.parametrize(
    ("hosts", "groups", "message"),
    [
        ({}, {}, "there are no hosts"),
        ({"a": {}}, {"broker": []}, r"no host is in the group \[broker\]"),
        ({"a": {}, "b": {}}, {"broker": ["a", "b"]}, 'has "a" and "b". Keep only one'),
        ({"a": {"bethemesh_link": 1}}, {}, 'Did you mean "bethemesh_links"'),
        ({"a": {"bethemesh_links": 77}}, {}, 'host "a": there is no link "77"'),
        ({"a": {"bethemesh_links": 1.1}}, {}, "Quote each id"),
        ({"a": {"bethemesh_links": 1}}, {}, 'no host takes "0", "2"'),
        ({"a": {"bethemesh_links": 1}, "b": {"bethemesh_links": 1}}, {}, "pinned to both"),
        ({"a": {"bethemesh_links": 1}, "b": {}}, {"agents": ["b"]}, r"is not in \[agents\]"),
        ({"a": {"bethemesh_python": 3.9}}, {}, '"3.11" or a later'),
        ({"a": {"bethemesh_machine": "armv6l"}}, {}, 'The choices are "aarch64"'),
        ({"a": {"bethemesh_machine": "armv7l"}}, {}, "coordinator needs a 64-bit system"),
        ({"a": {"ansible_host": "{{ ip }}"}}, {}, "Set bethemesh_address"),
        ({"a": {"bethemesh_listen": "wlan0"}}, {}, "not an IP address"),
    ],
)
def test_a_bad_inventory_is_refused_with_its_cause(hosts, groups, message):
    with pytest.raises(InputError, match=f"^lab.ini.*{message}"):
        place(LINKS, inventory(hosts, **groups))
