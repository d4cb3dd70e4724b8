"""Lets any number of one user's programs use the same meter at once.

The first program starts a hub, which opens the port and passes lines between it and the programs.
The hub ends when the last program leaves. It is a separate process, so that a program that is
suspended, debugged or killed does not stop the others. A frozen or embedded Python cannot start
that process, and runs the hub as a thread.

The hub's socket and its secret are in a private folder, `nozzlemeter-USER` under `XDG_RUNTIME_DIR`
or the temporary folder. On Windows the socket is on 127.0.0.1.
"""
