"""The arqond command."""
