"""The paper's pseudocode in plain Python: the baseline for speed, and an oracle for `direct`.

The data structures are those of its complexity appendix. Four slips are mended, each marked.
"""
