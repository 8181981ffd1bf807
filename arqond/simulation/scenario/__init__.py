"""What a study asks for: the scenario file, its defaults and its checks."""
