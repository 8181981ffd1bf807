"""The answer to `explain`."""

from bisect import bisect_right

from arqond.controller.yields.explanation import Explanation
from arqond.demands.yields.account import attempts_run
from arqond.protocol.views import DemandView, ExplanationView, OutageView, RevisionView


def explanation_view(explanation: Explanation, demand: DemandView) -> ExplanationView:
    record, ahead = explanation.record, explanation.forecast
    revisions = [account.revision for account in record.accounts]
    outages: list[list[OutageView]] = [[] for _ in revisions]
    for revision, from_us, until_us, reason in explanation.outages if revisions else ():
        view = OutageView(
            from_us=from_us, until_us=until_us, component=reason.component, message=reason.message
        )
        outages[max(bisect_right(revisions, revision) - 1, 0)].append(view)
    rows = zip(record.accounts, attempts_run(record.accounts, record.efforts), outages, strict=True)
    return ExplanationView(
        demand=demand,
        sentences=explanation.sentences,
        cause=explanation.cause,
        revisions=tuple(
            RevisionView(
                revision=account.revision,
                reason=account.reason,
                path=account.path,
                attempts_promised=account.promised,
                attempts_scheduled=account.scheduled,
                attempts_run=run,
                packets_expected=account.expected,
                packets_reported=account.packets,
                skipped={name: skip.attempts for name, skip in account.skipped.items()},
                outages=tuple(its_outages),
            )
            for account, run, its_outages in rows
        ),
        chance=ahead.chance if ahead else None,
        chance_without_bonus=ahead.chance_without_bonus if ahead else None,
        expected_finish_us=ahead.finish_us if ahead else None,
    )
