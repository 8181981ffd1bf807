"""A stand-in for systemctl that starts what the installed units say, without their sandbox.

With $TRACE set, strace notes each call that a unit's system call filter would refuse, and each
socket that is opened.
"""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

from tests.operations.units import settings


def relocated(text, prefix):
    return re.sub(r"(?<![\w.])/(?=(etc|opt|run|var|usr/local)/)", f"{prefix}/", text)


@cache
def _groups():
    command = ["systemd-analyze", "syscall-filter"]
    listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    groups = re.findall(r"^(@\S+)\n((?:    .*\n)*)", listing, re.M)
    return {name: re.findall(r"^ +([@\w]\S*)", members, re.M) for name, members in groups}


def _calls(names):
    return {call for n in names for call in (_calls(_groups()[n]) if n[0] == "@" else [n])}


def allowed_calls(unit):
    allowed = set()
    for line in unit["SystemCallFilter"]:
        calls = _calls(line.lstrip("~").split())
        allowed = allowed - calls if line[0] == "~" else allowed | calls
    return allowed


class Service:
    def __init__(self, prefix, name):
        self.name = name
        self._prefix = prefix
        self._pid_file, self.log, self.trace = (
            prefix / f"run/{name}.{kind}" for kind in ("pid", "log", "trace")
        )
        self._credentials = prefix / f"run/credentials/{name}.service"
        template, at, instance = name.partition("@")
        text = (prefix / f"etc/systemd/system/{template}{at}.service").read_text()
        for specifier, value in {"%i": instance, "%S": "/var/lib"}.items():
            text = text.replace(specifier, value)
        self.unit = settings(relocated(text, prefix).replace("%d", str(self._credentials)))

    @property
    def pid(self):
        return int(self._pid_file.read_text())

    def is_running(self):
        try:
            return "(zombie)" not in Path(f"/proc/{self.pid}/status").read_text()
        except OSError:
            return False

    def start(self):
        for directory in self.unit["StateDirectory"]:
            (self._prefix / "var/lib" / directory).mkdir(parents=True, exist_ok=True)
        for credential in self.unit["LoadCredential"]:
            name, _, source = credential.partition(":")
            self._credentials.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, self._credentials / name)
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, self.log.open("a") as log:
            # An empty name asks the kernel for a free abstract one.
            manager.bind("")
            env = os.environ | {"NOTIFY_SOCKET": f"@{manager.getsockname()[1:].decode()}"}
            # The unit's filter must also allow what the threads of OpenBLAS call.
            env.pop("OPENBLAS_NUM_THREADS", None)
            process = subprocess.Popen(
                [*self._tracer(), *shlex.split(self.unit["ExecStart"][0])],
                env=env,
                cwd=next(iter(self.unit["WorkingDirectory"]), self._prefix),
                stdout=log,
                stderr=log,
            )
            self._pid_file.write_text(str(process.pid))
            manager.settimeout(0.1)
            while self.unit["Type"] == ["notify"] and not _says_ready(manager):
                assert process.poll() is None, self.log.read_text()

    def reload(self):
        for command in self.unit["ExecReload"]:
            subprocess.run(shlex.split(command.replace("$MAINPID", str(self.pid))), check=True)

    def stop(self):
        if self.is_running():
            os.kill(self.pid, signal.SIGTERM)
        while self.is_running():
            time.sleep(0.02)

    def restart(self):
        self.stop()
        self.start()

    def _tracer(self):
        if not os.environ.get("TRACE"):
            return []
        unseen = ",".join(f"?{call}" for call in allowed_calls(self.unit) - {"socket"})
        options = f"-D -f -qq --seccomp-bpf -e signal=none -e trace=!{unseen} -A -o"
        return ["strace", *options.split(), self.trace]


def _says_ready(manager):
    try:
        return b"READY=1" in manager.recv(4096).split()
    except TimeoutError:
        return False


if __name__ == "__main__":
    verb, *names = " ".join(sys.argv[1:]).replace("enable --now", "start").split()
    for name in names:
        if verb == "enable":
            Path(os.environ["PREFIX"], f"run/{name}.enabled").touch()
        elif name != "prometheus":
            getattr(Service(Path(os.environ["PREFIX"]), name), verb)()
