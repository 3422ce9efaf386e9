"""Three containers that boot systemd, have no way out, and pass for a testbed."""

import json
import platform
import re
import secrets
import sysconfig
from pathlib import Path

from deploy.images import docker, run, stand_ins
from support import command, require_program, wait_until

PATIENCE_S = 300

# systemd needs to write to its own cgroup, which Docker mounts read-only.
BOOT = """
useradd --create-home --password '*' pi
echo 'pi ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/pi
install -d /home/pi/.ssh && echo "$KEY" > /home/pi/.ssh/authorized_keys
mount -o remount,bind,rw /sys/fs/cgroup/systemd || mount -o remount,bind,rw /sys/fs/cgroup
mount --make-rshared /
exec /lib/systemd/systemd
"""


class Lab:
    def __init__(self, folder, stack):
        self.folder, self.bundle = folder, folder / "the bundle"
        self._name = f"bethemesh-test-{secrets.token_hex(3)}"
        image, key = stand_ins()[0], folder / "key"
        run(require_program("ssh-keygen"), "-t", "ed25519", "-N", "", "-f", key)
        docker("network", "create", "--internal", self._name)
        stack.callback(docker, "network", "rm", self._name)
        self.addresses = {}
        for host in ("hub", "pi1", "pi2"):
            stack.callback(docker, "rm", "--force", name := f"{self._name}-{host}")
            docker(
                *("run", "--detach", f"--name={name}", f"--network={self._name}"),
                *("--cap-add=SYS_ADMIN", "--cap-add=NET_ADMIN"),
                *(f"--tmpfs={path}:exec,mode=755" for path in ("/run", "/opt", "/home")),
                "--tmpfs=/tmp:exec,mode=1777",
                *("--env=container=docker", f"--env=KEY={key.with_suffix('.pub').read_text()}"),
                *(image, "sh", "-ec", BOOT),
            )
            self.addresses[host] = docker(
                "inspect", "--format={{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", name
            )
        for host in self.addresses:
            wait_until(
                lambda host=host: self.on(host, "systemctl is-active ssh", check=False) == "active",
                f"{host} has booted",
                PATIENCE_S,
            )
        ssh = f"-o UserKnownHostsFile={folder}/known -o StrictHostKeyChecking=accept-new"
        self.environment = {
            "ANSIBLE_SSH_ARGS": f"-F none -o ControlMaster=auto -o ControlPersist=20s {ssh}",
            "ANSIBLE_TIMEOUT": "60",
        }
        self.inventory = folder / "lab.ini"
        self.inventory.write_text(
            "".join(f"{host} ansible_host={ip}\n" for host, ip in self.addresses.items())
            + f"[agents]\nhub bethemesh_links=0\npi1\npi2\n[broker]\nhub\n[all:vars]\n"
            f"bethemesh_machine={platform.machine()}\nansible_user=pi\n"
            f"ansible_ssh_private_key_file={key}\nansible_python_interpreter=/usr/bin/python3\n"
        )

    def on(self, host, script, **options):
        return docker("exec", "-i", f"{self._name}-{host}", "sh", "-ec", script, **options)

    def play(self, *arguments, bundle=None):
        """Run the playbook, and return how many tasks changed something."""
        program = Path(sysconfig.get_path("scripts"), "ansible-playbook")
        playbook = [
            program,
            "-i",
            self.inventory,
            (bundle or self.bundle) / "playbook.yml",
            *arguments,
        ]
        output = run(*playbook, input="").stdout
        counts = re.findall(r" changed=(\d+) +unreachable=0", output)
        assert len(counts) == 3, output
        return sum(map(int, counts))

    def wait_for_status(self, holds, what):
        def look():
            done = command("status", self.bundle, "--json")
            assert done.stdout, done.stderr
            links = {link["id"]: link for link in json.loads(done.stdout)["links"]}
            return holds(links) and links

        return wait_until(look, what, PATIENCE_S)
