"""nginx before our API and PgBouncer before our PostgreSQL, both on loopback."""

import os
import shutil
import tempfile
from pathlib import Path

from tests.support.processes import Program, accepts_connections, free_ports, program


class _Proxy(Program):
    def __init__(self):
        [self.port] = free_ports(1)
        # As root they turn into another user, who cannot enter pytest's folders.
        self.folder = Path(tempfile.mkdtemp(prefix="autofocus-proxy-"))
        self.folder.chmod(0o755)

    def launch(self, command):
        super().__init__(command, self.folder / "log")
        self.wait_until(lambda: accepts_connections(self.port), command[0])

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.folder)


class Nginx(_Proxy):
    def __init__(self, locations):
        nginx = program("nginx")
        super().__init__()
        self.url = f"http://127.0.0.1:{self.port}"
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        folders = "".join(f"{kind}_temp_path {self.folder / kind};" for kind in kinds)
        server = f"server {{ listen 127.0.0.1:{self.port};\n{locations}\n}}"
        (self.folder / "nginx.conf").write_text(
            f"daemon off; pid {self.folder}/pid; events {{}} http {{ access_log off; {folders} {server} }}"
        )
        self.launch([nginx, "-e", "stderr", "-p", self.folder, "-c", self.folder / "nginx.conf"])


class PgBouncer(_Proxy):
    """It pools by transaction, over one connection to the server."""

    def __init__(self, postgres):
        pgbouncer = program("pgbouncer")
        super().__init__()
        (self.folder / "users").write_text(f'"autofocus" "{postgres.password}"\n')
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = {self.folder}/users\n"
            "pool_mode = transaction\ndefault_pool_size = 1\n"
        )
        self.launch([pgbouncer, *["--user=nobody"] * (os.geteuid() == 0), self.folder / "pgbouncer.ini"])
