"""How an agreement stands with the network as it is now."""

from dataclasses import replace

from arqond.controller.state import State
from arqond.demands.record import Record
from arqond.model.demand import Demand
from arqond.model.network import Route
from arqond.model.reason import Code, Reason
from arqond.model.task import Agreement, Task
from arqond.network.beliefs import COLLAPSE
from arqond.network.routing import check_ends, check_features

PATH_DRAINED = "the operator has taken its path out of use (drained it)"
_OF_RATE = (
    Code.NO_CAPACITY,
    Code.SHARE_EXCEEDED,
    Code.EXPIRY_TOO_SOON,
    Code.RATE_TOO_LOW,
    Code.ATTEMPT_TOO_LONG,
)
"""The refusals that a faster path might have spared a demand."""


def obstacle(state: State, agreement: Agreement) -> Reason | None:
    """Why the agreement's own path cannot serve its demand at all."""
    manager, path = state.network_manager, agreement.task.path
    if not manager.allows(path):
        return Reason(Code.COMPONENT_DOWN, "its path is no longer in the network")
    # The ledger knows which programs have the demand now.
    demand = state.ledger.live.get(agreement.task.id, agreement).demand
    if fault := (
        check_features(manager, demand)
        or manager.first_fault(demand.runners(path), Code.COMPONENT_DOWN)
        or lost_channel(state, agreement.task)
    ):
        return fault
    route = manager.beliefs.route(path)
    if route.fidelity < demand.min_fidelity:
        return Reason(
            Code.CAPABILITIES_CHANGED, f"its path's fidelity fell to {route.fidelity:.4f}"
        )
    if demand.share is not None and route.setup_us >= agreement.task.attempt_us:
        return Reason(
            Code.CAPABILITIES_CHANGED,
            "setting up its path now takes longer than its whole share of an interval",
        )
    # It may never expire, so a drain cannot wait for its end.
    if demand.share == 0 and manager.is_drained(path):
        return Reason(Code.DRAINED, PATH_DRAINED)
    return without_bonus(state, demand)


def without_bonus(state: State, demand: Demand) -> Reason | None:
    """Why a share of 0 would get nothing."""
    if demand.share != 0:
        return None
    group = state.network.groups.get(state.network.group_of.get(demand.source, ""))
    if state.settings.bonus and not (group and group.bonus_weight == 0):
        return None
    cause = "its group's bonus_weight is 0" if state.settings.bonus else "that is turned off"
    return Reason(
        Code.BAD_SHARE, f"a share of 0 gets only time that would be idle (bonus time), but {cause}"
    )


def lost_channel(state: State, task: Task) -> Reason | None:
    if not task.channels:
        return None
    counts = state.channels_in_use(task.path)
    for name, number in zip(task.path, task.channel_numbers, strict=True):
        if number >= counts.get(name, 1):
            message = f"channel {number} of {name} is no longer in use"
            return Reason(Code.CAPABILITIES_CHANGED, message, component=name)
    return None


def why_broken(state: State, agreement: Agreement) -> Reason | None:
    """Why the network, as it is now, does not bear the agreement out."""
    if blocked := obstacle(state, agreement):
        return blocked
    if agreement.demand.share is not None:
        return None  # It is promised time, at any rate.
    route = state.network_manager.beliefs.route(agreement.task.path)
    return changed(state, agreement) if route.is_slower_than(agreement.route) else None


def collapse(state: State, agreement: Agreement) -> Reason | None:
    route = state.network_manager.beliefs.route(agreement.task.path)
    return changed(state, agreement) if route.rate_hz < COLLAPSE * agreement.route.rate_hz else None


def changed(state: State, agreement: Agreement) -> Reason:
    beliefs, was_hz = state.network_manager.beliefs, agreement.route.rate_hz
    route = beliefs.route(agreement.task.path)
    if beliefs.is_capped(route.path) and route.rate_hz < was_hz:
        message = (
            f"its path gave too few packets for a rate of {was_hz:.4g} pairs a second, "
            f"so {route.rate_hz:.4g} is now assumed"
        )
        return Reason(Code.LOW_YIELD, message)
    message = f"its path now gives {route.rate_hz:.4g} Hz at fidelity {route.fidelity:.4f}"
    return Reason(Code.CAPABILITIES_CHANGED, message)


def working_routes(state: State, demand: Demand) -> tuple[Route, ...]:
    """Whether or not its end nodes are there."""
    if check_ends(manager := state.network_manager, *demand.ends):
        return ()
    return tuple(r for r in manager.routes(*demand.ends) if r.fidelity >= demand.min_fidelity)


def could_use_a_path(state: State, record: Record) -> bool:
    """Whether it is in trouble that room on a working path would end. It finds no path."""
    manager, ends = state.network_manager, record.demand.ends
    is_behind = record.is_without_promise
    if not (record.agreement and (is_behind or record.id in state.doubtful)):
        return False
    # A booking ahead can be moved off a broken path while its end nodes are away.
    is_movable = not is_behind and any(map(manager.fault_of, record.agreement.task.path[1:-1]))
    is_away = any(map(manager.fault_of, record.demand.runners(ends)))
    return (is_movable or not is_away) and manager.joins(*ends)


def has_turn(state: State, agreement: Agreement, since: int) -> bool:
    """Whether it is served in any interval from `since` to the open one."""
    return agreement.task.allocation > 0 and agreement.task.covers_any(since, state.open_interval)


def is_waiting(state: State, agreement: Agreement) -> bool:
    """Whether its next served interval has yet to open. That of a share of 0 never does."""
    task = agreement.task
    return not task.allocation or (task.next_served(state.open_interval) or 0) > state.open_interval


def noting_low_yield(state: State, demand: Demand, refusal: Reason) -> Reason:
    """The file's rates would not explain it."""
    ends, caps = set(demand.ends), state.network_manager.beliefs.yield_caps
    if refusal.code not in _OF_RATE or not any({path[0], path[-1]} == ends for path in caps):
        return refusal
    note = (
        "a path between these end nodes gave too few packets earlier, so a lower rate is now "
        "assumed for it"
    )
    return replace(refusal, message=f"{refusal.message}; {note}")
