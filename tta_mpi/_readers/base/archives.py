"""The members of tar and zip archives, and which of them is meant."""

import re
import tarfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import PurePath, PurePosixPath
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile, ZipInfo

Member = tarfile.TarInfo | ZipInfo

ZIP_MAGICS = (b"PK\3\4", b"PK\5\6")
NOT_DATA = re.compile(
    r"(\.|~\$|readme|licen[cs]e).*|.*(~|\.(md|info|json|log|bak|png|pdf|svg|py|m|sh|ini|db))",
    re.IGNORECASE,
)
# Those of them that may yet be tables: calls.log, readme.csv, license_transfers.txt, and backups.
_MAY_BE_TABLE = re.compile(
    r"(?!\.|~\$)(licen[cs]e[^.].*|.*(~|\.(log|bak|[ct]sv|dat|edges|mtx|xlsx|parquet)(\.\w+)?))",
    re.IGNORECASE,
)
# Collections keep notes and lists of nodes beside such a file. KONECT's is called out.NAME.
_NETWORK = re.compile(
    r"out\..*|.*\.(edges|graphml|gexf|gml|net|paj)(\.gz|\.bz2|\.xz)?", re.IGNORECASE
)
# A member that marks a zip file as a document, and the end of the message.
_DOCUMENTS = {
    r"xl/workbook\.bin": "a binary Excel workbook. Save it as .xlsx or CSV.",
    r"\[Content_Types\]\.xml": "a Word or other office document. Save its table as .xlsx or CSV.",
    r"content\.xml": "an OpenDocument file, such as .ods. Save the sheet as .xlsx or CSV.",
    r"Index/Document\.iwa": "a Numbers or Pages document. Export the sheet as .xlsx or CSV.",
    r"(.*/)?data\.pkl": "a PyTorch pickle, which is never loaded: save it with numpy.save.",
}


def path_of(member: Member) -> PurePosixPath:
    """Return a member's path in its archive."""
    if isinstance(member, ZipInfo):
        return PurePosixPath(member.filename.replace("\\", "/"))  # as Windows may write it
    return PurePosixPath(member.name)


@contextmanager
def opened(member: Member, stream: IO[bytes]) -> Iterator[Any]:
    """Yield the bytes of a member of the archive in `stream`."""
    if isinstance(member, ZipInfo):
        with ZipFile(stream) as zipped, zipped.open(member) as inside:
            yield inside
    else:
        with tarfile.open(fileobj=stream, mode="r:") as archive:
            yield archive.extractfile(member)


def is_workbook(names: Collection[str]) -> bool:
    """Tell Excel's .xlsx by the names of a zip file's members."""
    return any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in names)


def document(names: Collection[str]) -> str | None:
    """Say what a zip file with these members is, if it is a document of another program."""
    for mark, verdict in _DOCUMENTS.items():
        if any(re.fullmatch(mark, name) for name in names):
            return verdict
    return None


def obstacle(member: ZipInfo) -> str | None:
    """Say why a member cannot be read, if that is so."""
    if member.flag_bits & 1:
        return "It is encrypted. Unpack it first, with its password."
    # zipfile expands a block of bzip2 or LZMA at once, to any size.
    if member.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        return "It is compressed by another method than zip's usual Deflate. Unpack it first."
    return None


def data_files(paths: Collection[PurePosixPath]) -> list[PurePosixPath]:
    """Return the paths without hidden files and, if others remain, without READMEs and the like."""
    visible = [p for p in paths if not p.name.startswith(".") and "__MACOSX" not in p.parts]
    return [p for p in visible if not NOT_DATA.fullmatch(p.name)] or visible


def passed_over(paths: Iterable[PurePath], read: Collection[PurePath]) -> list[str]:
    """Return the names of the files that are not read, though they may be tables."""
    others = (p.name for p in paths if p not in read and "__MACOSX" not in p.parts)
    return sorted(n for n in others if _MAY_BE_TABLE.fullmatch(n) or not NOT_DATA.fullmatch(n))


def named(paths: Collection[PurePosixPath], name: str) -> list[PurePosixPath]:
    """Return the paths that a name stands for: in full, or without the folders or the suffix."""
    exact = [path for path in paths if name == str(path)]
    return exact or [p for p in paths if name in (p.name, p.stem) and not p.name.startswith(".")]


def is_main_matrix(path: PurePosixPath) -> bool:
    """Tell NAME/NAME.mtx, where the SuiteSparse collection keeps a matrix among its extras."""
    return path.suffix.lower() == ".mtx" and path.stem == path.parent.name


def likeliest(paths: list[PurePosixPath]) -> list[PurePosixPath]:
    """Return those that are matrices or networks by their names, or else all."""
    matrices = [path for path in paths if path.suffix.lower() == ".mtx"]
    networks = [path for path in paths if _NETWORK.fullmatch(path.name)]
    return list(filter(is_main_matrix, matrices)) or matrices or networks or paths
