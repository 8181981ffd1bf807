"""The changes of settings that live agreements could not be carried through."""

from collections.abc import Iterable

from arqond.demands.record import Record
from arqond.model.settings import PolicyName, Settings
from arqond.model.time import to_seconds


def can_take_over(policy: PolicyName, plan_of: PolicyName | None) -> bool:
    """Any plan will do for `packed`, but filling classes hold few of the plans that it makes."""
    return not (policy is PolicyName.DIRECT and plan_of is PolicyName.PACKED)


def why_not_change(
    interval_us: int,
    policy: PolicyName | None,
    wanted: Settings,
    records: Iterable[Record],
    now_us: int,
) -> str | None:
    if wanted.interval_us != interval_us:
        new, old = (f"{to_seconds(each):g} s" for each in (wanted.interval_us, interval_us))
        setting = "interval"
    elif not can_take_over(wanted.policy, policy):
        setting, new, old = "policy", wanted.policy, str(policy)
    else:
        return None
    live = sum(
        record.agreement is not None
        and not record.status.ended
        and record.demand.expiry_us > now_us
        for record in records
    )
    if not live:
        return None
    return (
        f"the {setting} is now {new}, but live agreements ({live}) were made for {old}. Run with "
        f"the old {setting}, `arqonctl drain`, and wait for them to end or terminate them"
    )
