"""Many transits: running, storing, resuming and mapping."""
