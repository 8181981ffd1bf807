"""Whether an answer from the worker still holds, after all that happened while it was made."""

from collections.abc import Iterator

from arqond.model.booking import Booking
from arqond.model.jobs import AdmissionResult, MakeWay, Proposal, Subject, WindowSearch
from arqond.model.task import Agreement


def proposal_of(subject: object) -> Proposal | None:
    match subject:
        case (Proposal() as proposal) | WindowSearch(proposal) | MakeWay(Proposal() as proposal):
            return proposal
    return None


def _pairs(
    asked: Subject, current: Subject, result: AdmissionResult
) -> Iterator[tuple[Proposal, Proposal, Agreement | None]]:
    """Each proposal that the result rests on, as it was and as it is, with its answer."""
    if (then := proposal_of(asked)) and (now := proposal_of(current)):
        yield then, now, result.agreement
    if isinstance(asked, MakeWay) and isinstance(current, MakeWay):
        others = {each.id: each for each in current.others}
        for each in asked.others:
            if each.id in result.revisions and each.id in others:
                yield each, others[each.id], result.revisions[each.id]


def still_holds(asked: Subject, current: object, result: AdmissionResult) -> bool:
    # An acceptance needs only its own route; a rejection and its offers rest on all of them.
    return (
        isinstance(current, Subject)
        and not is_outlasted(asked, current, result)
        and _are_still_in_the_way(current, result)
        and (not result.is_partial or _has_the_same_fallback(asked, current))
        and all(
            (answer and answer.route) in now.routes or then.routes == now.routes
            for then, now, answer in _pairs(asked, current, result)
        )
    )


def _has_the_same_fallback(asked: Subject, current: Subject) -> bool:
    """Its own path may have returned, and then it need not settle for less on another."""
    then, now = (each.fallback if isinstance(each, Proposal) else None for each in (asked, current))
    return bool(then and now and (then.routes, then.may_grow) == (now.routes, now.may_grow))


def _are_still_in_the_way(current: Subject, result: AdmissionResult) -> bool:
    """One may have ended, or had the last of its intervals closed, and need no revision."""
    others = current.others if isinstance(current, MakeWay) else ()
    return result.revisions.keys() <= {each.id for each in others}


def is_outlasted(asked: Subject, current: object, result: AdmissionResult) -> bool:
    if not isinstance(current, Subject) or isinstance(asked, WindowSearch):
        return False
    match asked, current:
        case MakeWay(Booking(then)), MakeWay(Booking(now)) if (
            then.first_interval < now.first_interval
        ):
            return True
    pairs = _pairs(asked, current, result)
    return any(then.first_interval < now.first_interval for then, now, _ in pairs)
