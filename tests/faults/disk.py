"""A folder in which every call to the operating system can go wrong."""

import builtins
import errno
import io
import os
import shutil
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

from pmdask.storage.targets import disk

#: The functions of `os`, each with its kind of operation and the place of the path that names it.
_CALLS = {
    "replace": ("rename", 1),
    "rename": ("rename", 1),
    "link": ("link", 1),
    "unlink": ("remove", 0),
    "remove": ("remove", 0),
    "mkdir": ("make folder", 0),
    "rmdir": ("remove folder", 0),
    "fsync": ("flush", 0),
    "scandir": ("list", 0),
    "listdir": ("list", 0),
}
_open, _scandir, _write_bytes, _exchange = io.open, os.scandir, Path.write_bytes, disk._exchange


class Disk:
    """Without `can_exchange` it is a network file system, which replaces a folder in two steps."""

    options = ()

    def __init__(self, folder, *, can_exchange=True):
        self.root, self.swaps_at_once = str(Path(folder).resolve()), can_exchange
        self._inside = threading.local()

    def tree(self, name):
        """This runs after every change, so it makes as few calls as it can."""
        top, files = f"{self.root}/{name}/", {}
        folders = [top] if os.path.isdir(top) else []
        for folder in folders:
            # Another thread may just have removed it.
            with suppress(FileNotFoundError), _scandir(folder) as entries:
                for entry in entries:
                    if entry.is_dir():
                        folders.append(entry.path)
                        continue
                    with _open(entry.path, "rb", buffering=0) as opened:
                        files[entry.path.removeprefix(top)] = opened.read()
        return files

    def put(self, name, tree):
        shutil.rmtree(f"{self.root}/{name}", ignore_errors=True)
        for file, content in tree.items():
            path = Path(self.root, name, file)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)

    @contextmanager
    def watched(self, injector):
        def through(kind, path, whole, half=None):
            if not path.startswith(f"{self.root}/") or getattr(self._inside, "is_set", False):
                return whole()
            name = path.removeprefix(f"{self.root}/")
            mode = injector.mode_for(kind, name)
            if mode == "fail":
                raise OSError(errno.EIO, "Injected fault", path)
            self._inside.is_set = True
            try:
                answer = True if mode == "skip" else (half if mode == "cut" else whole)()
                injector.done(kind, name)
                return answer
            finally:
                self._inside.is_set = False

        def os_call(real, kind, place):
            def call(*arguments, **keywords):
                path = _absolute(arguments[place], keywords.get("dir_fd")) if arguments else ""
                return through(kind, path, lambda: real(*arguments, **keywords))

            return call

        def open_file(file, mode="r", *arguments, **keywords):
            def whole():
                return _open(file, mode, *arguments, **keywords)

            def half():
                with whole() as opened:
                    return io.BytesIO(_half(opened.read()))

            return through("read", _absolute(file), whole, half) if mode == "rb" else whole()

        def write_bytes(path, content):
            def write(part):
                return lambda: _write_bytes(path, part)

            return through("write", str(path), write(content), write(_half(content)))

        def exchange(first, second):
            if not self.swaps_at_once:
                return False
            return through("rename", second, lambda: _exchange(first, second))

        with ExitStack() as stack:
            for name, (kind, place) in _CALLS.items():
                stack.enter_context(patch.object(os, name, os_call(getattr(os, name), kind, place)))
            stack.enter_context(patch.object(io, "open", open_file))
            stack.enter_context(patch.object(builtins, "open", open_file))
            stack.enter_context(patch.object(Path, "write_bytes", write_bytes))
            stack.enter_context(patch.object(disk, "_exchange", exchange))
            yield


def _absolute(path, folder=None):
    """`shutil.rmtree` and `os.fsync` name files by their descriptors."""
    if isinstance(path, int):
        return os.readlink(f"/proc/self/fd/{path}")
    return os.fsdecode(path) if folder is None else f"{_absolute(folder)}/{os.fsdecode(path)}"


def _half(content):
    return content[: len(content) // 2]
