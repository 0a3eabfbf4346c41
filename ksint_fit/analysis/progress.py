"""The one progress bar."""

import sys
from typing import Any

# Not tqdm.auto, which warns on import in a notebook without ipywidgets.
from tqdm import tqdm


def progress_bar(progress: bool | None, **options: Any) -> tqdm:
    """A text bar, shown if ``progress`` is true or, for None, in a terminal or a notebook."""
    if progress is None and "ipykernel" in sys.modules:
        progress = True  # A notebook is no terminal, but redraws a line like one.
    return tqdm(disable=None if progress is None else not progress, **options)
