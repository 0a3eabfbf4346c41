"""The spin of a star, from spots that recur in its transits."""
