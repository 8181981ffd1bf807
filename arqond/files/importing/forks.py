"""Forks: the `hyperedge` placeholders that stand where the lines of a map meet."""

from collections import defaultdict
from collections.abc import Sequence

from arqond.files.importing.lengths import Origin, Span
from arqond.files.importing.topology import Assumptions


def simplify(
    forks: Sequence[str], spans: Sequence[Span], said: Assumptions
) -> tuple[list[str], list[Span]]:
    """The forks at which three or more links meet, and the spans once the others are gone."""
    kept = dict(enumerate(spans))
    at: defaultdict[str, set[int]] = defaultdict(set)
    for number, span in kept.items():
        for end in span.ends:
            at[end].add(number)
    left, waiting = set(forks), list(forks)
    dropped: list[str] = []
    joined: list[str] = []
    while waiting:
        if (fork := waiting.pop()) not in left:
            continue
        arms = {number: kept[number] for number in sorted(at[fork])}
        beyond = [end for arm in arms.values() for end in arm.ends if end != fork]
        leads_on = len(set(beyond)) > 1
        if leads_on and len(arms) > 2:
            continue
        left.remove(fork)
        for number, end in zip(arms, beyond, strict=True):
            del kept[number]
            at[end].remove(number)
        if leads_on:
            origin = max((arm.origin for arm in arms.values()), key=list(Origin).index)
            km = sum(arm.length_km for arm in arms.values())
            kept[min(arms)] = Span((beyond[0], beyond[1]), km, origin)
            for end in beyond:
                at[end].add(min(arms))
        (joined if leads_on else dropped).append(fork)
        # A fork next to this one may have lost its purpose too.
        waiting += beyond
    branching = [fork for fork in forks if fork in left]
    said.about(
        branching, "A `hyperedge` where links branch is a fork: a junction with no end nodes"
    )
    said.about(sorted(joined), "A `hyperedge` with two links is dropped, and they become one")
    said.about(sorted(dropped), "A `hyperedge` that leads nowhere is dropped, with its links")
    return branching, [kept[number] for number in sorted(kept)]
