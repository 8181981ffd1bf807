"""The figures of docs/performance.md and docs/evaluation.md. Run `python -m benchmarks`.

Unless a module says otherwise, the loops are compiled before any timing, a time is the median
processor time of several runs, inputs are seeded, and the interval is 1800 s. The longest pieces of
work run once.
"""
