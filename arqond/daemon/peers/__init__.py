"""The socket that peers talk to: its keys, its connections, and how far behind it is."""
