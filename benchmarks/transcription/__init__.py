"""The paper's pseudocode in plain Python: the baseline for speed, and an oracle for `direct`.

The data structures are those of its complexity appendix. Four slips are mended, each marked.

As in that appendix, it books no end nodes. tests/benchmarks/test_differential.py gives it and
`direct` the same demands, and requires the same decisions and start times, except that `direct`
must reject where the paper would break minsep at the interval's end.
"""
