"""`arqonctl`, the operator's command."""
