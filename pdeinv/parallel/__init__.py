"""Ranks, white noise, random streams, and errors raised on all ranks together."""
