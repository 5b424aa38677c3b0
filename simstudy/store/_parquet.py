"""Reading and writing single Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from simstudy._errors import InputError
from simstudy.store._atomic import atomic

#: In an unfinished run it is the first file, for readers that take their schema from that.
SCHEMA_FILE = "0-schema.parquet"
# Arrow tries a dictionary on a column until it holds a megabyte. On values that never repeat, that
# takes most of the time of writing, and adds to the file. This limit still holds 16,384 numbers.
_ENCODING = {"compression": "zstd", "dictionary_pagesize_limit": 2**17, "write_page_checksum": True}


@contextmanager
def reading(path: Path) -> Iterator[pq.ParquetFile]:
    """Open a file, and turn any sign of damage inside the block into a message."""
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            yield file
    except FileNotFoundError:
        raise
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"{path} is damaged ({reason}). Delete it and run the study again: only what it held "
            "is computed anew."
        ) from None


@contextmanager
def writing(path: Path, schema: pa.Schema, *, durable: bool = False) -> Iterator[pq.ParquetWriter]:
    with (
        atomic(path, durable=durable) as temporary,
        temporary.open("wb") as file,
        pq.ParquetWriter(file, schema, **_ENCODING) as writer,
    ):
        yield writer


def write_table(path: Path, table: pa.Table) -> None:
    with writing(path, table.schema) as writer:
        writer.write_table(table)


def stored_bytes(table: pa.Table) -> int:
    """Return the size of the file that `write_table` would write."""
    pq.write_table(table, buffer := pa.BufferOutputStream(), **_ENCODING)
    return buffer.tell()
