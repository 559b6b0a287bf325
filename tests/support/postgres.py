"""A private PostgreSQL server on loopback, which needs no Python driver."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

_THROWAWAY = {"listen_addresses": "127.0.0.1", "unix_socket_directories": "", "fsync": "off"}


@contextmanager
def postgres(**settings):
    """Gives the URL of an empty database, whose superuser `postgres` needs no password.

    The settings are the server's, such as `wal_level="logical"`. Without PostgreSQL the test skips.
    """
    programs = _programs()
    # Not one of pytest's folders: under root, the server's own user could not enter those.
    with tempfile.TemporaryDirectory(prefix="conan-postgres-") as folder:
        owner = _owner(folder)
        data, log = f"{folder}/data", Path(folder, "log")
        create = [programs / "initdb", "-D", data, "-U", "postgres", "--auth=trust", "--no-sync"]
        create += ["--encoding=UTF8", "--locale=C"]
        subprocess.run(create, check=True, stdout=subprocess.DEVNULL, **owner)
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
        options = [f"--{key}={value}" for key, value in (_THROWAWAY | settings).items()]
        with log.open("wb") as output:
            command = [programs / "postgres", "-D", data, "-p", str(port), *options]
            server = subprocess.Popen(command, stdout=output, stderr=output, **owner)
        try:
            deadline = time.monotonic() + 60
            while b"ready to accept connections" not in log.read_bytes():
                if server.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"PostgreSQL did not start:\n{log.read_text()[-2000:]}")
                time.sleep(0.05)
            yield f"postgresql://postgres@127.0.0.1:{port}/postgres"
        finally:
            server.send_signal(signal.SIGQUIT)  # which waits for no client
            server.wait()


def sql(url, statements):
    """Runs them in `psql`, and returns the rows that they print, as lists of text."""
    command = [_programs() / "psql", "-X", "-qAt", "-F", "\t", "-v", "ON_ERROR_STOP=1", url]
    done = subprocess.run(command, input=statements, capture_output=True, text=True, timeout=120)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [line.split("\t") for line in done.stdout.splitlines()]


def _programs():
    """Debian keeps them off the PATH."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    if not any(found):
        pytest.skip("PostgreSQL is not installed")
    return Path([*filter(None, found)][-1]).resolve().parent


def _owner(folder):
    """What to start the programs with. PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return {"cwd": folder}
    nobody = pwd.getpwnam("nobody")
    os.chown(folder, nobody.pw_uid, nobody.pw_gid)
    return {"cwd": folder, "user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
