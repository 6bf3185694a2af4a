"""The command `serve`: check the folder, say the address, and open a browser on it."""

import os
import secrets
import sys
import tempfile
import threading
import webbrowser
from argparse import Namespace
from pathlib import Path

from consilience.errors import InputError, printable
from consilience.inputs.files import expanded
from consilience.web import server, state
from consilience.web.workbench import Workbench
from consilience.writing import OWNER_ONLY, write_atomically

LAUNCHER = """\
<!doctype html>
<meta charset="utf-8">
<meta http-equiv="refresh" content="0; url={address}">
<title>Consilience</title>
<a href="{address}">Open Consilience</a>
"""


def serve(arguments: Namespace) -> int:
    root, token = _folder(arguments.folder), secrets.token_urlsafe(24)
    with state.claimed(root) as kept, server.listen(arguments.port) as listener:
        # A browser does not send what follows the #, so the token is in no log.
        address = f"http://{server.HOST}:{listener.getsockname()[1]}/#token={token}"
        private = state.is_private(kept)
        if not private:
            said = f"Warning: {kept} cannot be made private, so other users of that drive may read your drafts."
            print(printable(said), file=sys.stderr)
        # Browsers that are confined, as Ubuntu's are, cannot read the system's temporary folder.
        with tempfile.TemporaryDirectory(dir=kept / state.SCRATCH if private else None) as launching:

            def ready() -> None:
                print(printable(f"Serving the studies in {root}"))
                print(f"Open {address}\nKeep that address to yourself. Stop with Ctrl-C.", flush=True)
                if not arguments.no_browser:
                    _open_browser(address, Path(launching, "consilience.html"))

            server.run(Workbench(root, kept), token, listener, ready)
    print("Stopped. Your edits and results will be there next time.")
    return 0


def _folder(given: Path) -> Path:
    folder = expanded(given)
    if os.path.isfile(folder):
        raise InputError(f"{given} is a file.", fix=f"Serve its folder, and open it from there: {folder.parent}")
    if not os.path.isdir(folder):
        raise InputError(f"{given}: there is no such folder.", fix="Make it first, or name another.")
    return folder.resolve()


def _open_browser(address: str, launcher: Path) -> None:
    """Opens the address through a private file that leads to it, since any user can read a command line."""
    # With no display, Python would start a text browser in this terminal.
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"} & os.environ.keys():
        return
    write_atomically(launcher, LAUNCHER.format(address=address).encode(), OWNER_ONLY)
    threading.Thread(target=webbrowser.open, args=[launcher.as_uri()], daemon=True).start()
