"""Which draws a chain keeps, and how they lie in its folder.

A chain keeps the draws whose numbers, counted from 1, are multiples of a stride. The draw with
the number odd × 2^v has a fixed place in file v. So doubling the stride deletes one file and
rewrites none, and the steps that are repeated after a kill only write the same bytes again.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from pdeinv.core.atomic import storing
from pdeinv.core.errors import notice
from pdeinv.results.data import RunData
from pdeinv.results.kept import KeptDraw, KeptDraws, NoiseOnDisk
from pdeinv.results.pooling import ChainRecord

KEPT = "kept"  # in a checkpoint's notes
_CHECKSUM, _LABEL = struct.Struct("<I"), struct.Struct("<Iq")  # the noise's checksum, and the step

type Record = tuple[int, bytes, bytes]  # the step; θ and the predicted data; the white noise


@dataclass
class DrawFormat:
    """What a checkpoint says about its chain's kept draws.

    Attributes:
        names, shape, noise_size: Those of θ, of the predicted data and of ξ.
        first: The number of the first draw that could be kept. It is 1 unless the run began in
            format version 1.
    """

    names: list[str]
    shape: list[int]
    noise_size: int
    first: int = 1
    stride: int = 1

    @property
    def head_bytes(self) -> int:
        return _CHECKSUM.size + _LABEL.size + 8 * (len(self.names) + math.prod(self.shape))

    @property
    def record_bytes(self) -> int:
        return self.head_bytes + 8 * self.noise_size

    def numbers(self, last: int) -> range:
        """Those that are kept when the chain has this many draws."""
        return range(-(-self.first // self.stride) * self.stride, last + 1, self.stride)

    def offset(self, number: int) -> int:
        shift = _level(number) + 1
        return ((number >> shift) - (self.first >> shift)) * self.record_bytes

    def unpack(self, values: bytes, noise: bytes | NoiseOnDisk) -> KeptDraw:
        numbers, count = np.frombuffer(values, "<f8"), len(self.names)
        theta = dict(zip(self.names, numbers[:count].tolist(), strict=True))
        return KeptDraw(theta, numbers[count:].reshape(self.shape), noise)


def _level(number: int) -> int:
    return (number & -number).bit_length() - 1


def _by_file(folder: Path, numbers: Any) -> Iterator[tuple[Path, Iterator[int]]]:
    for level, own in groupby(sorted(numbers, key=_level), _level):
        yield folder / f"draws_{level}.bin", own


def write_draws(folder: Path, form: DrawFormat, records: Mapping[int, Record]) -> list[Path]:
    """Put the records in their places, and return the files that have changed."""
    changed = []
    for path, numbers in _by_file(folder, records):
        with storing(path):
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
            with os.fdopen(descriptor, "wb", buffering=2**18) as file:
                end = 0
                for number in numbers:
                    if (offset := form.offset(number)) != end:  # seeking empties the buffer
                        file.seek(offset)
                    step, values, noise = records[number]
                    body = _LABEL.pack(zlib.crc32(noise), step) + values
                    file.writelines([_CHECKSUM.pack(zlib.crc32(body)), body, noise])
                    end = offset + form.record_bytes
        changed.append(path)
    return changed


def delete_draws(folder: Path, stride: float = math.inf) -> None:
    """Delete the files that this stride passes over; by default, all."""
    for path in folder.glob("draws_*.bin"):
        if (level := path.stem.removeprefix("draws_")).isdecimal() and 2 ** int(level) < stride:
            with storing(path):
                path.unlink()


def kept_draws(
    run: RunData, records: Sequence[ChainRecord], sources: Sequence[Path | Mapping[int, Record]]
) -> KeptDraws:
    """Those that the traces reach. Each chain's are in its folder, or else in memory."""
    notes = [record.checkpoint.notes for record in records]
    if not all(own.get(KEPT) for own in notes):
        return KeptDraws(_over_budget=all(KEPT in own for own in notes))
    forms = [DrawFormat(**own[KEPT]) for own in notes]
    first, stride = max(form.first for form in forms), max(form.stride for form in forms)
    numbers = DrawFormat([], [], 0, first, stride).numbers(run.draws)
    steps = {n: run.settings["warmup"] + n * run.settings["thin"] for n in numbers}
    chains = [dict(_read(*own, steps)) for own in zip(forms, sources, strict=True)]
    kept, due = KeptDraws.common(chains), len(numbers) * len(chains)
    if len(kept) < due and not _overtaken(run, kept, numbers):
        notice(
            f"Some of the files draws_*.bin in {run.folder}{os.sep}chains are missing or damaged, "
            f"so {len(kept):,} of the {due:,} kept draws are left. No other result rests on them."
        )
    return kept


def _overtaken(run: RunData, kept: KeptDraws, numbers: range) -> bool:
    """Whether the run may itself have thinned its draws, or dropped them, since its checkpoint."""
    if run.finished or not len(kept):
        return not run.finished and run.settings["draws"] == "auto"
    stride = math.gcd(*(kept.draw + 1).tolist())
    return len(kept) == run.chains * sum(number % stride == 0 for number in numbers)


def _read(
    form: DrawFormat, source: Path | Mapping[int, Record], steps: Mapping[int, int]
) -> Iterator[tuple[int, KeptDraw]]:
    """The intact draws, each with its place in the trace."""
    if not isinstance(source, Path):
        yield from ((n - 1, form.unpack(*source[n][1:])) for n in steps)
        return
    head, whole = form.head_bytes, form.record_bytes
    for path, numbers in _by_file(source.absolute(), steps):
        with suppress(OSError), path.open("rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            for number in numbers:
                if (offset := form.offset(number)) + whole > size:
                    break
                content = os.pread(file.fileno(), head, offset)
                body = content[_CHECKSUM.size :]
                if not (body and content.startswith(_CHECKSUM.pack(zlib.crc32(body)))):
                    continue
                checksum, step = _LABEL.unpack_from(body)
                if step == steps[number]:  # or else an earlier warm-up has left it
                    noise = NoiseOnDisk(path, offset + head, whole - head, checksum)
                    yield number - 1, form.unpack(body[_LABEL.size :], noise)
