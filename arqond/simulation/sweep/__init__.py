"""Many runs: where they are made, how they are kept, and what they show."""
