"""What can be compared: hypotheses by name, and users' own models."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from ksint_fit.modeling import Region, Spot, SpottedTransit

# In quotes, since | between astropy model classes builds a compound model.
Hypothesis: TypeAlias = "SpottedTransit | str"

_EXAMPLES = '"no spots", "1 spot", "3 spots" or "2-spot region"'


def name_of(count: int, region: bool = False) -> str:
    """The standard name for ``count`` spots, lone or in one region."""
    if region:
        return f"{count}-spot region"
    return {0: "no spots", 1: "1 spot"}.get(count, f"{count} spots")


def parse_name(name: str) -> tuple[int, bool]:
    """The number of spots that a name stands for, and whether they form a region."""
    words = re.fullmatch(r"(no|\d{1,6})[ _-]*spots?([ _-]+region)?", name.strip().lower())
    if words is not None:
        count, region = int(words[1].replace("no", "0")), bool(words[2])
        if count or not region:
            return count, region
    raise ValueError(f"hypotheses has the unknown name {name!r}; use one like {_EXAMPLES}")


def named_model(system: SpottedTransit, count: int, region: bool) -> SpottedTransit:
    """``system`` with placeholders for the spots of a named hypothesis."""
    if region:
        return system._with_spots([Region([Spot(0, 0, 5)] * count, contrast=0.5)])
    return system._with_spots([Spot(0, 0, 5, 0.5)] * count)


def gather(hypotheses: Any) -> dict[str, Hypothesis]:
    """The ``hypotheses`` argument as a mapping from labels to models or standard names."""
    if isinstance(hypotheses, (str, SpottedTransit)):
        hypotheses = [hypotheses]
    if not isinstance(hypotheses, Iterable):
        raise TypeError(f"hypotheses must be a list of models or of names like {_EXAMPLES}")
    labelled = isinstance(hypotheses, Mapping)
    entries = hypotheses.items() if isinstance(hypotheses, Mapping) else enumerate(hypotheses, 1)
    gathered: dict[str, Hypothesis] = {}
    for key, entry in entries:
        if isinstance(entry, str):
            entry = label = name_of(*parse_name(entry))
        elif isinstance(entry, SpottedTransit):
            label = entry.name or f"model {key}"
        else:
            raise TypeError(
                f"hypotheses holds a {type(entry).__name__}; give a SpottedTransit or a name "
                f"like {_EXAMPLES}"
            )
        label = str(key) if labelled else label
        if label in gathered:
            raise ValueError(f"hypotheses has {label!r} twice; give each its own name")
        gathered[label] = entry
    if not gathered:
        raise ValueError(f"hypotheses is empty; leave it out, or give names like {_EXAMPLES}")
    return gathered
