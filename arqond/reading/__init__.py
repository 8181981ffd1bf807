"""Text and TOML as people save them, with errors that name the file, the line and the cause."""
