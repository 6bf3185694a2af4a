"""The web app: a thin server, and the child processes that read and run users' files."""
