"""The experiments. Each prints its tables, and returns whether the promise held."""

from functools import partial

from arqond.simulation.engine.simulation import simulate
from arqond.simulation.engine.tally import CLASSES, Totals
from arqond.simulation.scenario.study import Study
from arqond.simulation.sweep.measures import MEASURES, allowed_misses, grouped, summed
from arqond.simulation.sweep.plots import plot_sweep, plot_timelines
from arqond.simulation.sweep.report import with_progress
from benchmarks.paper import published
from benchmarks.paper.bench import POLICIES, Bench, Results, gain, having, print_table

PROMISED_DEMANDS = 5000
LOWERED_RATE = 0.7
SMALL_SCALE = 0.02

_BY_CLASS = [
    f"{name}_{kind}" for name in ("tasks", "accepted_per_day", "share_accepted") for kind in CLASSES
]


def dumbbell(bench: Bench) -> bool:
    """It needs each run's timeline, which a results file does not keep, so it cannot resume."""
    study = bench.study("dumbbell")
    runs = study.runs()
    made = (bench.executor.map if bench.executor else map)(partial(simulate, study), runs)
    outcomes = dict(zip(runs, with_progress(made, len(runs), "dumbbell"), strict=True))
    results = {run: outcome.totals for run, outcome in outcomes.items()}
    timelines = {p: [o.timeline for r, o in outcomes.items() if r.policy is p] for p in POLICIES}
    plot_timelines(
        timelines, study.scenario.scheduling.interval_s, bench.directory / "dumbbell.png"
    )
    names = (
        "share_satisfied share_accepted service_to_expiry share_bonus satisfied_per_day egi_load"
    )
    rows = [
        [MEASURES[name].title, published.DUMBBELL.get(name, ""), *_both(results, name)]
        for name in names.split() + _BY_CLASS
    ]
    totals = [summed(having(results, policy=policy)) for policy in POLICIES]
    rows.append(["missed, of accepted", "0 of 180,662", *map(_misses, totals)])
    sessions = totals[0].sessions / len(timelines[POLICIES[0]])
    caption = f"Dumbbell: {sessions:.1f} sessions; packed satisfies {gain(results)} times as many"
    print_table(caption, ["", "paper", *POLICIES], rows)
    return _promise_held(results)


def random(bench: Bench) -> bool:
    results = bench.sweep(bench.study("random"), "random")
    plot_sweep(results, bench.directory / "random.png")
    settings = [
        (
            {"bonus": bonus, "service_error": error},
            ["on" if bonus else "off", f"{error:g}"],
            figures,
        )
        for (bonus, error), figures in published.BY_BONUS_AND_ERROR.items()
    ]
    titles = ["bonus", "service error"]
    for name in published.Figures._fields:
        rows = [
            [*labels, getattr(figures, name), *_both(results, name, **values)]
            for values, labels, figures in settings
            if values["bonus"] or name != "share_bonus"
        ]
        print_table(f"Random networks: {MEASURES[name].title}", [*titles, "paper", *POLICIES], rows)
    rows = [
        [*labels, *_both(results, "satisfied_per_day", **values), gain(results, **values)]
        for values, labels, _ in settings
    ]
    print_table("Random networks: satisfied a day", [*titles, *POLICIES, "packed / direct"], rows)
    default = settings[0][0]
    rows = [[MEASURES[n].title, *_both(results, n, **default)] for n in [*_BY_CLASS, "egi_load"]]
    print_table("Random networks: filling classes, with bonus, at 1e-5", ["", *POLICIES], rows)
    totals = summed([*results.values()])
    print(f"Passed registration: {1 - totals.failed / totals.submitted:.4f}\n")
    return _promise_held(results)


def promise(bench: Bench) -> bool:
    """It also fails if the check cannot tell that the links are slower than believed."""
    study = bench.study("promise")
    honest = bench.sweep(study, "promise")
    # The yield test would find the slow links out, and mend what this control has to show.
    blind = study.scenario.scheduling.model_copy(update={"yield_test": False})
    control = study.changed(true_rate_factor=LOWERED_RATE, scheduling=blind)
    lowered = bench.sweep(control, "promise-lowered")
    rows, sound = [], True
    for policy in POLICIES:
        for error in study.scenario.sweep.service_error:
            row: list[object] = [policy, error]
            for results, should_hold in ((honest, True), (lowered, False)):
                totals = summed(having(results, policy=policy, service_error=error))
                allowed = allowed_misses(totals.accepted, error)
                holds = totals.missed <= allowed
                sound &= holds == should_hold and totals.accepted >= PROMISED_DEMANDS
                row += [_misses(totals), f"{allowed:,}", "holds" if holds else "fails"]
            rows.append(row)
    titles = ["policy", "service error", "missed", "allowed", "check"]
    titles += [f"missed at {LOWERED_RATE:.0%} of the rate", "allowed", "check"]
    print_table("The promise", titles, rows)
    return sound


def failures(bench: Bench) -> bool:
    study = bench.study("failures")
    results = bench.sweep(study, "failures")
    plot_sweep(results, bench.directory / "failures.png")
    measures = [MEASURES[f"share_{name}"] for name in ("kept", "moved", "cancelled")]
    rows = []
    for policy in POLICIES:
        for rate in study.scenario.sweep.failures_per_day:
            runs = having(results, policy=policy, failures_per_day=rate)
            totals = summed(runs)
            counts = totals.accepted, totals.resized, totals.missed, totals.missed - totals.breached
            shares = (measure.shown(runs) for measure in measures)
            rows.append([policy, f"{rate:g}", *shares, *(f"{count:,}" for count in counts)])
    titles = "policy,failures a day,kept,moved,cancelled,accepted,resized,missed,missed unannounced"
    print_table("Failures", titles.split(","), rows)
    return _promise_held(results)


def controls(bench: Bench) -> bool:
    """Each changes one thing in another part, to test an explanation of its figures."""
    usual = bench.study("random").swept(bonus=True, service_error=1e-5)
    failing = bench.study("failures").swept(failures_per_day=1)
    patient = failing.scenario.scheduling.model_copy(update={"suspension_grace_s": 86_400})
    studies = {
        "no backbone sessions": (_loaded(usual, backbone_pairs=0), "satisfied_per_day"),
        "only backbone sessions": (
            _loaded(usual, egi_pairs=0, junction_pairs=0),
            "satisfied_per_day",
        ),
        "no bonus and small demands": (
            _loaded(usual.swept(bonus=False), scale=SMALL_SCALE),
            "service_to_expiry",
        ),
        "failures with a day of grace": (failing.changed(scheduling=patient), "share_cancelled"),
    }
    rows, held = [], True
    for label, (study, name) in studies.items():
        results = bench.sweep(study, label.replace(" ", "-"))
        rows.append([label, MEASURES[name].title, *_both(results, name), gain(results)])
        held &= _promise_held(results)
    print_table("Controls", ["control", "measure", *POLICIES, "satisfied, packed / direct"], rows)
    return held


def _loaded(study: Study, **load: float) -> Study:
    return study.changed(load=study.scenario.load.model_copy(update=load))


def _both(results: Results, name: str, **values: object) -> list[str]:
    return [MEASURES[name].shown(having(results, policy=policy, **values)) for policy in POLICIES]


def _misses(totals: Totals) -> str:
    return f"{totals.missed:,} of {totals.accepted:,}"


def _promise_held(results: Results) -> bool:
    groups = grouped(results, lambda run: (run.policy, run.bonus, run.service_error))
    sums = [(error, summed(runs)) for (_, _, error), runs in groups.items()]
    return all(t.missed - t.breached <= allowed_misses(t.accepted, error) for error, t in sums)
