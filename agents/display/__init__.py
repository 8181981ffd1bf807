"""What the client and `arqonctl` show to people: values as text, tables and a progress bar."""
