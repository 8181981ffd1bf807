"""Network Scheduler: the policies, the bonus phase and the verifier."""
