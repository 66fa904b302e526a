"""A PostgreSQL server of its own, on loopback, with logical decoding switched on."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tools.testbed.loopback import HOST, free_port

# PostgreSQL will not run as root, so root hands it to the user that Debian's package makes.
USER = "postgres"


class Postgres:
    """A running server, whose database and superuser are both called `postgres`."""

    def __init__(self, programs: Path, port: int) -> None:
        self._programs, self.port = programs, port

    def run(self, sql: str) -> bytes:
        """What psql prints for the statements. The first error raises."""
        where = ["-h", HOST, "-p", str(self.port), "-U", USER, "-d", USER]
        command = [str(self._programs / "psql"), *where, "-XqAt", "-v", "ON_ERROR_STOP=1"]
        return subprocess.check_output(command, input=sql.encode(), env={"PGTZ": "UTC"})


@contextlib.contextmanager
def running_postgres() -> Iterator[Postgres]:
    """A new server in a temporary folder, which is stopped and removed afterwards."""
    programs, port = _programs(), free_port()
    user = USER if os.getuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def call(program: str, *arguments: str) -> None:
            command = [str(programs / program), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, user=user, cwd=folder, stdout=subprocess.DEVNULL)

        call("initdb", "-U", USER, "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        settings = f"-h {HOST} -p {port} -k {folder} -c wal_level=logical -c fsync=off"
        call("pg_ctl", "-o", settings, "-l", f"{folder}/log", "start")
        try:
            yield Postgres(programs, port)
        finally:
            call("pg_ctl", "-m", "immediate", "stop")


def _programs() -> Path:
    on_path = shutil.which("initdb")
    found = [Path(on_path)] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    if not found:
        raise SystemExit("PostgreSQL is not installed; on Debian: apt-get install postgresql")
    return found[-1].resolve().parent
