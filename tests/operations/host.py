"""A scratch directory that stands for a host, in which the guide's commands can be run."""

import os
import re
import shutil
import sys
from pathlib import Path

from hardware_stubs.demo.processes import free_ports
from tests.operations.systemctl import Service, relocated
from tests.operations.tools import run
from tests.support.checkout import ETC, ROOT
from tests.support.daemon import Peer

# Stand-ins for what would change the real machine, or need a package index.
PRELUDE = f"""
set -euo pipefail
umask 022
systemctl() {{ PYTHONPATH='{ROOT}' '{sys.executable}' -m tests.operations.systemctl "$@"; }}
systemd-sysusers() {{ grep -q '^u arqond ' "$PREFIX"/etc/sysusers.d/*.conf; }}
runuser() {{ shift 3; "$@"; }}
make_venv() {{
    mkdir -p "$1/bin"
    ln -s '{Path(sys.executable).parent}'/arqon* "$1/bin"
    printf '#!/bin/sh\\nexec "{sys.executable}" "$@"\\n' > "$1/bin/python"
    printf '#!/bin/sh\\n' > "$1/bin/pip"
    chmod +x "$1/bin/python" "$1/bin/pip"
}}
"""
PRESENT = ("etc/systemd/system", "etc/prometheus", "usr/local/bin", "var/backups", "run")


class Host:
    def __init__(self, prefix, **env):
        self.prefix = prefix
        self._ports = dict(zip(("5570", "5580", "9570"), map(str, free_ports(3)), strict=True))
        for directory in PRESENT:
            (prefix / directory).mkdir(parents=True)
        self._clone = prefix / "clone"
        shutil.copytree(ROOT / "systemd", self._clone / "systemd")
        for file in filter(Path.is_file, shutil.copytree(ETC, self._clone / "etc").rglob("*")):
            file.write_text(self._on_free_ports(file.read_text()))
        self._env = {
            **os.environ,
            "PREFIX": str(prefix),
            "PATH": f"{prefix}/usr/local/bin:{os.environ['PATH']}",
            "ARQON_ENDPOINT": self._on_free_ports("tcp://127.0.0.1:5570"),
            "ARQON_KEY": f"{prefix}/etc/arqond/secrets/admin.key",
            "no_proxy": "*",
            **env,
        }

    def run(self, commands):
        for real, here in {
            "/usr/bin/python3 -m venv": "make_venv",
            # The cache that the other tests have filled is used, since a new one takes long.
            "NUMBA_CACHE_DIR=/var/cache/arqond": "",
            "interval_s = 30": "interval_s = 0.5",
            "-o arqond": f"-o {os.getuid()}",
            "-g arqond": f"-g {os.getgid()}",
        }.items():
            commands = commands.replace(real, here)
        commands = relocated(self._on_free_ports(commands), "PREFIX")
        assert not re.findall(r"""(?<![^\s="'+])/\w\S*""", commands), "these lie outside the prefix"
        script = PRELUDE + commands.replace("PREFIX", str(self.prefix))
        return run("bash", "-c", script, cwd=self._clone, env=self._env)

    def operator(self):
        return Peer(self._env["ARQON_ENDPOINT"], "admin", "operator", self._env["ARQON_KEY"])

    def services(self):
        return [Service(self.prefix, file.stem) for file in (self.prefix / "run").glob("*.pid")]

    def close(self):
        for service in self.services():
            service.stop()

    def _on_free_ports(self, text):
        return re.sub(r"(?<=:)(5570|5580|9570)\b", lambda port: self._ports[port[0]], text)
