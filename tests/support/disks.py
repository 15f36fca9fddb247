"""A real file system of a chosen size, in a mount namespace that only the commands run `under` it see."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.processes import MissingProgram, Program, program, wait_for

_QUICK_TO_FILL = 64 * 2**20


class SmallDisk(Program):
    def __init__(self, size):
        self._home = Path(tempfile.mkdtemp(prefix="disk-"))  # short, so that a socket's path fits
        self._size = size
        self.path = self._home / "m"
        self.path.mkdir()
        hold = f'mount -t tmpfs -o size={size} tmpfs "$0" && echo mounted && exec sleep infinity'
        unshare = [program("unshare"), "--map-root-user", "--mount"]
        super().__init__([*unshare, "sh", "-c", hold, self.path], self._home / "log")
        wait_for(lambda: self.process.poll() is not None or "mounted\n" in self.log, "the mount")
        if self.process.poll() is not None:
            shutil.rmtree(self._home)
            raise MissingProgram("this machine does not let us mount a small file system")
        self.under = [program("nsenter"), f"--target={self.process.pid}", "--user", "--mount", "--preserve-credentials"]
        self._filler = self.seen_from_outside(self.path / "filler")

    def seen_from_outside(self, path):
        return Path(f"/proc/{self.process.pid}/root{path}")

    def free_bytes(self):
        return shutil.disk_usage(self.seen_from_outside(self.path)).free

    def fill(self):
        """To the last block. Called again, it takes what has come free since."""
        if self.free_bytes() > _QUICK_TO_FILL:
            self._resize(shutil.disk_usage(self.seen_from_outside(self.path)).used + _QUICK_TO_FILL)
        with self._filler.open("ab") as file:
            while free := self.free_bytes():
                with suppress(OSError):  # another writer was quicker
                    os.posix_fallocate(file.fileno(), os.fstat(file.fileno()).st_size, min(free, 2**20))

    def unfill(self):
        self._filler.unlink()
        self._resize(self._size)

    def _resize(self, size):
        remount = [
            "mount",
            "--options-source",
            "disable",
            "-t",
            "tmpfs",
            "-o",
            f"remount,size={size}",
            "tmpfs",
            self.path,
        ]
        subprocess.run([*self.under, *remount], check=True)

    @contextmanager
    def read_only(self, folder):
        subprocess.run([*self.under, "mount", "--bind", "--read-only", folder, folder], check=True)
        try:
            yield
        finally:
            subprocess.run([*self.under, "umount", "--lazy", folder], check=True)

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self._home)


@contextmanager
def unmounted(folder):
    """An empty folder stands in its place, as a mount point does. Nothing may be written there."""
    aside = folder.with_name("aside")
    folder.rename(aside)
    folder.mkdir()
    try:
        yield
    finally:
        written = list(folder.iterdir())
        shutil.rmtree(folder)
        aside.rename(folder)
    assert written == []


@contextmanager
def unreadable(file):
    """A link to itself stands in its place: permissions would not keep root out."""
    aside, link = file.with_name("aside"), file.with_name("link")
    os.link(file, aside)
    link.symlink_to(file.name)
    link.replace(file)
    try:
        yield
    finally:
        aside.replace(file)


def cut_short(content):
    return content[: len(content) // 2]


def altered(content, share=0.5):
    place = int(share * len(content))
    return content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :]
