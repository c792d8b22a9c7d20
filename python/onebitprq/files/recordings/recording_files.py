"""Finds a recording's files, side by side or in an archive. Nothing is unpacked."""

import contextlib
import json
import os
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from ...diagnostics import FileAssumption, warn
from ...support.checks import InputError
from . import extension

_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"


class StoredFile(NamedTuple):
    path: Path
    size: int
    member: tarfile.TarInfo | str | None = None  # of the tar or zip archive at `path`

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
        elif isinstance(self.member, str):
            with zipfile.ZipFile(self.path) as zipped, zipped.open(self.member) as member:
                yield member
        else:
            with tarfile.open(self.path) as archive:
                extracted = archive.extractfile(self.member)
                assert extracted
                yield extracted


def file_pair(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The metadata and the dataset, from either's name or their stem."""
    if not isinstance(path, str | os.PathLike) or not Path(path).name:
        raise InputError(f"path is {path!r}; give the name of a recording")
    stem = os.path.abspath(os.path.expanduser(path))
    stem = stem.removesuffix(_META).removesuffix(_DATA).removesuffix(".sigmf")
    return Path(stem + _META), Path(stem + _DATA)


def is_recording(path: str | os.PathLike[str]) -> bool:
    named = str(path).endswith((_META, _DATA, _COLLECTION, *_ARCHIVES))
    return named or (not os.path.isfile(path) and file_pair(path)[0].exists())


def recordings_in_collection(path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Their metadata files, in the collection's order. Any other file has none."""
    if not str(path).endswith(_COLLECTION):
        return ()
    collection = Path(path).expanduser()
    try:
        streams = json.loads(collection.read_bytes())["collection"]["core:streams"]
        # Before SigMF 1.2, a stream was a list of its name and its hash.
        names = [each[0] if isinstance(each, list) else each["name"] for each in streams]
        members = tuple(str(file_pair(collection.parent / name)[0]) for name in names)
    except (ValueError, LookupError, TypeError):
        members = ()
    if not members:
        raise InputError(f"{path} names no recordings in core:streams; give their files instead")
    return members


class RecordingFiles:
    """From the name of an archive, of either file of a pair, or of the pair's stem."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        metadata, self._dataset = file_pair(path)
        self._given = given = Path(os.path.abspath(os.path.expanduser(path)))
        self._members: dict[PurePosixPath, StoredFile] = {}
        if given.name.endswith(_COLLECTION):
            raise InputError(
                f"{path} is a collection; give it alone to onebitprq detect, or use one recording "
                "that has every antenna"
            )
        if not given.name.endswith(_ARCHIVES):
            self.metadata = _on_disk(metadata)
        elif not given.exists() and _is_from_our_sink(metadata):
            # recording_sink, given this same path, writes that pair.
            text = f"there is no archive {given}; reading {metadata}"
            warn(FileAssumption(text, setting="path", value=metadata))
            self.metadata = _on_disk(metadata)
        else:
            self._members = _members_of(given)
            self.metadata = self._members[self._only_recording()]

    def dataset(self, name: str | None) -> StoredFile:
        """`name` is the value of core:dataset."""
        if name and ("/" in name or "\\" in name):
            raise InputError(
                f"core:dataset is {name!r} in {self.metadata.path}; give the bare name of a file "
                "beside the metadata"
            )
        if self._members:
            metadata = self._only_recording()
            member = metadata.with_name(name) if name else metadata.with_suffix(_DATA)
            if member not in self._members:
                raise InputError(f"{self._given} does not hold {member}; copy or pack it again")
            return self._members[member]
        dataset = self._dataset.with_name(name) if name else self._dataset
        if self._given == self._dataset != dataset:
            raise InputError(
                f"{self.metadata.path} describes {name}, not {self._given.name}; give the "
                "metadata's name, or correct its core:dataset"
            )
        return _on_disk(dataset)

    def _only_recording(self) -> PurePosixPath:
        # The tar of macOS adds a "._" file beside each member.
        found = [x for x in self._members if x.suffix == _META and not x.name.startswith("._")]
        if len(found) != 1:
            names = "".join(f", {each.stem}" for each in found[:5])
            raise InputError(
                f"{self._given} holds {len(found)} recordings{names}; unpack it and give one"
            )
        return found[0]


def _on_disk(path: Path) -> StoredFile:
    return StoredFile(path, path.stat().st_size)


def _is_from_our_sink(metadata: Path) -> bool:
    with contextlib.suppress(OSError), metadata.open("rb") as file:
        return extension.has_sink_layout(file)
    return False


def _members_of(path: Path) -> dict[PurePosixPath, StoredFile]:
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as zipped:
            return {
                PurePosixPath(each.filename): StoredFile(path, each.file_size, each.filename)
                for each in zipped.infolist()
            }
    with tarfile.open(path) as archive:
        return {PurePosixPath(x.name): StoredFile(path, x.size, x) for x in archive if x.isfile()}
