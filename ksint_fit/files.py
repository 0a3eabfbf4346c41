"""Writing files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

#: Matches the drafts that a killed process leaves behind.
DRAFTS = f".*.{'[0-9a-f]' * 32}.tmp"


@contextmanager
def replacing(*targets: Path) -> Iterator[list[Path]]:
    """Drafts that take the targets' places and permissions, in order, once all are complete."""
    drafts = [path.with_name(f".{path.name[:50]}.{uuid.uuid4().hex}.tmp") for path in targets]
    try:
        yield drafts
        for draft in drafts:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())  # A full disk may show only now.
        for draft, target in zip(drafts, targets, strict=True):
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def write_atomically(contents: Mapping[Path, str | bytes]) -> None:
    """Write every file in full before any takes its name."""
    with replacing(*contents) as drafts:
        for draft, content in zip(drafts, contents.values(), strict=True):
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
