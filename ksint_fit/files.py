"""Writing files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

#: Matches the drafts that a killed process leaves behind.
DRAFTS = f".*.{'[0-9a-f]' * 32}.tmp"


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A draft that takes the place, and the permissions, of ``target`` once it is complete."""
    draft = target.with_name(f".{target.name[:50]}.{uuid.uuid4().hex}.tmp")
    try:
        yield draft
        _sync(draft)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(contents: Mapping[Path, str | bytes]) -> None:
    """Write every file in full before any takes its name, which they then do in order."""
    with ExitStack() as stack:
        for path, content in reversed(list(contents.items())):
            draft = stack.enter_context(replacing(path))
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            _sync(draft)  # A full disk may show only now.


def _sync(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())
