"""`arqond import`: print a network file for another tool's topology."""

from pathlib import Path
from typing import Annotated

import typer

from arqond.cli.errors import checking_options, reporting_errors
from arqond.files.importing.convert import import_topology
from arqond.files.importing.model import ImportModel, LengthUnit
from arqond.files.warnings import network_warnings
from arqond.model.network import PathModel
from arqond.wording import printable

_USUAL = ImportModel.model_construct()


def import_network(
    context: typer.Context,
    file: Annotated[
        Path, typer.Argument(help="GML, GraphML, node-link JSON or SeQUeNCe JSON.", readable=False)
    ],
    end_nodes: Annotated[int, typer.Option(help="End nodes at each site.")] = _USUAL.end_nodes,
    egi_rate_hz: Annotated[
        float, typer.Option(help="Pairs a second from each site's pair source (EGI).")
    ] = _USUAL.egi_rate_hz,
    egi_fidelity: Annotated[
        float, typer.Option(help="The fidelity of those pairs.")
    ] = _USUAL.egi_fidelity,
    swap_success: Annotated[
        float, typer.Option(help="The chance that a junction's swap succeeds.")
    ] = _USUAL.swap_success,
    setup_s: Annotated[
        float, typer.Option(help="The time to set up a pair source or a backbone.")
    ] = _USUAL.setup_s,
    backbone_rate_hz: Annotated[
        float, typer.Option(help="A backbone's rate at length zero.")
    ] = _USUAL.backbone_rate_hz,
    half_rate_km: Annotated[
        float, typer.Option(help="The length at which signalling delay halves that rate.")
    ] = _USUAL.half_rate_km,
    loss_db_per_km: Annotated[
        float, typer.Option(help="Exponential loss of rate: about 0.2 for fibre without repeaters.")
    ] = _USUAL.loss_db_per_km,
    backbone_fidelity: Annotated[
        float, typer.Option(help="A backbone's fidelity at length zero.")
    ] = _USUAL.backbone_fidelity,
    decay_km: Annotated[
        float, typer.Option(help="The length over which fidelity above 0.25 falls by a factor e.")
    ] = _USUAL.decay_km,
    length_unit: Annotated[
        LengthUnit, typer.Option(help="The unit of lengths whose key names none.")
    ] = _USUAL.length_unit,
    detour: Annotated[
        float, typer.Option(help="Fibre length over great-circle distance, where none is given.")
    ] = _USUAL.detour,
    default_length_km: Annotated[
        float | None,
        typer.Option(
            help="For links with neither length nor coordinates.", show_default="the median"
        ),
    ] = None,
    path_model: Annotated[
        PathModel,
        typer.Option(
            help="Whether a junction stores many pairs of each link, or one.", case_sensitive=False
        ),
    ] = _USUAL.path_model,
    memory_s: Annotated[
        float | None,
        typer.Option(help="How long a junction keeps a pair that waits.", show_default="no limit"),
    ] = None,
    swap_fidelity: Annotated[
        float, typer.Option(help="The fidelity of a swap of two perfect pairs.")
    ] = _USUAL.swap_fidelity,
) -> None:
    """Print a network file for a topology. What was assumed goes to stderr and into comments."""
    options = locals()
    with checking_options():
        given = (name for name in ImportModel.model_fields if _is_given(context, name))
        model = ImportModel(**{name: options[name] for name in given})
    with reporting_errors():
        imported = import_topology(file, model)
    # TOML is UTF-8, whatever the locale.
    typer.echo(imported.text.encode(), nl=False)
    for assumption in imported.assumptions:
        typer.echo(f"assumed: {assumption}", err=True)
    for warning in network_warnings(imported.network):
        typer.echo(f"warning: {printable(warning)}", err=True)


def _is_given(context: typer.Context, name: str) -> bool:
    """Such a flag overrules the topology file, even if it repeats the default."""
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"
