"""Put fills into an Arrow table, whose other cells and schema stay as they are."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from lintree.data.tables import Table


def like_arrow(
    source: Any, fields: Sequence[int], table: Table, dense: np.ndarray, unread: Sequence[int] = ()
) -> Any:
    """Return the filled table, with its `unread` fields.

    `fields` has the position in `source` of each column that was read, or -1.
    """
    import pyarrow

    fills, arrays = table.fills(dense), {field: source.column(field) for field in unread}
    for k in table.cells:
        if (field := fields[k]) < 0:
            continue
        cells = source.column(field)
        if k in fills:
            arrays[field] = _numbers(fills[k], cells.type)
        elif (rows := table.rows(k)) is None:
            arrays[field] = cells
        elif k in table.roles.labels and (rows < 0).any():
            # A category that no row has.
            labels = pyarrow.array(np.asarray(table.column(k)))
            arrays[field] = labels.dictionary_encode().cast(cells.type)
        else:
            arrays[field] = _taken(cells, pyarrow.array(rows, mask=rows < 0))
    kept = {source.field(field): arrays[field] for field in sorted(arrays)}
    schema = pyarrow.schema(
        [
            field.with_type(array.type).with_nullable(field.nullable or array.null_count > 0)
            for field, array in kept.items()
        ],
        source.schema.metadata,
    )
    return pyarrow.Table.from_arrays(list(kept.values()), schema=_described(schema, source.schema))


def _taken(cells: Any, rows: Any) -> Any:
    import pyarrow

    # Arrow cannot take from the views that polars makes of text.
    if pyarrow.types.is_string_view(cells.type):
        return cells.cast(pyarrow.large_string()).take(rows).cast(cells.type)
    return cells.take(rows)


def _numbers(values: np.ndarray, kind: Any) -> Any:
    """Return filled values in their column's type, if that holds fractions and has the room."""
    import pyarrow

    array = pyarrow.array(values, from_pandas=True)
    if pyarrow.types.is_decimal(kind):
        # Beyond fifteen digits, a float cannot be trusted to give back the decimals that it was.
        room = 10.0 ** (min(kind.precision, 15) - kind.scale) - 1
        return array.cast(kind) if kind.scale > 0 and not np.any(np.abs(values) > room) else array
    return array.cast(kind) if pyarrow.types.is_float32(kind) else array


def _described(schema: Any, old: Any) -> Any:
    """Return a schema whose notes for pandas agree with the columns that changed their type."""
    if (notes := schema.pandas_metadata) is None:
        return schema
    changed = {field.name for field in schema if not any(map(field.equals, old))}
    for column in notes["columns"]:
        if (name := column.get("field_name")) in changed and schema.field(name).type == "double":
            column.update(pandas_type="float64", numpy_type="float64", metadata=None)
    return schema.with_metadata(schema.metadata | {b"pandas": json.dumps(notes).encode()})
