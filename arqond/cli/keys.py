"""`arqond keys`: make, enrol, list and revoke the keys of peers."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from arqond.cli.errors import reporting_errors
from arqond.cli.run import ConfigOption
from arqond.files.config import Config, read_config
from arqond.files.keys import KeysDirectory
from arqond.files.network import read_network
from arqond.model.network import Network
from arqond.network.graph import MAX_NAME_LENGTH
from arqond.protocol.credentials import file_stem
from arqond.protocol.requests import Role
from arqond.reading.errors import FileError, accessing
from arqond.wording import nearest, printable, quoted

app = typer.Typer(help="Make, list and revoke keys. A running daemon notices within a second.")


class RoleName(StrEnum):
    END_NODE = "end_node"
    COMPONENT = "component"
    OPERATOR = "operator"


@app.command()
def add(
    path: ConfigOption,
    names: Annotated[
        list[str] | None, typer.Argument(help="The end nodes, devices or people that get a key.")
    ] = None,
    role: Annotated[
        RoleName | None, typer.Option(help="Needed for a name that the network lacks.")
    ] = None,
    everyone: Annotated[
        bool, typer.Option("--all", help="Also every peer of the network that has no key.")
    ] = False,
    out: Annotated[Path, typer.Option(help="Where to write NAME.key for each.")] = Path(),
    replace: Annotated[bool, typer.Option(help="Revoke a name's earlier key.")] = False,
) -> None:
    """Make and enrol a key for each name. Hand NAME.key to that peer alone."""
    if not (names or everyone):
        raise typer.BadParameter("give one or more names, or --all")
    with reporting_errors():
        config, keys = _open(path)
        known = _roles_in(read_network(config.network))
        wanted = {name: known[name] for name in known if everyone and not keys.is_enrolled(name)}
        for name in names or ():
            wanted[name] = _role_of(name, role.value if role else None, known, config)
        files = {name: out / f"{file_stem(name)}.key" for name in wanted}
        for name, file in files.items():
            if not replace and keys.is_enrolled(name):
                raise FileError(keys.path, f"{name} has a key; --replace revokes it")
            if not replace and file.exists():
                raise FileError(file, "it exists; --replace overwrites it")
            if keys.is_server_key(file):
                raise FileError(file, "that is the daemon's own key; choose another --out")
        try:
            out.mkdir(parents=True, exist_ok=True)
            for name, file in files.items():
                keys.add(name, wanted[name], file)
                typer.echo(printable(f"{name} ({wanted[name]}): {file}"))
        except OSError as error:
            raise FileError(error.filename or out, error.strerror or str(error)) from None


@app.command()
def revoke(path: ConfigOption, names: Annotated[list[str], typer.Argument()]) -> None:
    """Revoke the key of each name. Its open connections are refused from then on."""
    with reporting_errors():
        _, keys = _open(path)
        for name in names:
            if not keys.is_enrolled(name):
                raise FileError(keys.path, f"{quoted(name)} has no key")
        for name in dict.fromkeys(names):
            with accessing():
                keys.revoke(name)
            typer.echo(printable(f"{name}: revoked"))


@app.command("list")
def list_keys(path: ConfigOption) -> None:
    """List the enrolled names, with their roles and public keys."""
    with reporting_errors():
        enrolments, errors = _open(path)[1].enrolments()
        width = max((len(each.name) for each in enrolments), default=0)
        for each in enrolments:
            typer.echo(printable(f"{each.name:{width}}  {each.role:9}  {each.public_key}"))
        if errors:
            raise errors[0]


def _open(path: Path) -> tuple[Config, KeysDirectory]:
    config = read_config(path)
    if config.listen.keys_dir is None:
        raise FileError(path, 'keys are off; set keys_dir = "keys" under [listen]')
    return config, KeysDirectory(config.listen.keys_dir)


def _roles_in(network: Network) -> dict[str, Role]:
    return {
        network.peer_of(name): "end_node" if name in network.end_nodes else "component"
        for name in network.components()
    }


def _role_of(name: str, given: Role | None, known: dict[str, Role], config: Config) -> Role:
    if not name.isprintable() or not 0 < len(name) <= MAX_NAME_LENGTH:
        raise typer.BadParameter(f"{quoted(name)} is no name: use 1 to 128 printable characters")
    if name in known and given not in (None, known[name]):
        raise FileError(config.network, f"{name} has the role {known[name]}, not {given}")
    if name in known:
        return known[name]
    if given == "operator" or (given and config.limits.allow_new_components):
        return given
    guess = nearest(name, known)
    hint = f"did you mean {guess}?" if guess else "for a person, add --role operator"
    raise FileError(config.network, f"it has no end node, hub, junction or backbone {name}; {hint}")
