"""GraphML, which Cytoscape, Gephi and networkx read."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape

import pyarrow as pa

from mzlore.kb.formats.atomic import user_file
from mzlore.kb.formats.table_writer import rows_of

_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _keys(table: pa.Table, of: str) -> Iterator[str]:
    for column in table.schema:
        kind = (
            "int"
            if pa.types.is_integer(column.type)
            else "double"
            if pa.types.is_floating(column.type)
            else "string"
        )
        yield f'<key id="{of}_{column.name}" for="{of}" attr.name="{column.name}" attr.type="{kind}"/>\n'


def _data(table: pa.Table, of: str) -> Iterator[str]:
    """The elements of each row. A missing value has none."""
    tags = [f'<data key="{of}_{name}">' for name in table.column_names]
    for row in rows_of(table):
        yield "".join(
            f"{tag}{escape(_NOT_XML.sub(' ', value)) if isinstance(value, str) else value}</data>"
            for tag, value in zip(tags, row, strict=True)
            if value is not None
        )


def write_graphml(nodes: pa.Table, edges: pa.Table, path: Path) -> None:
    """The first column of `nodes` holds whole numbers as IDs, and the first two of `edges` are source and target."""
    facts = edges.select(range(2, edges.num_columns))
    with user_file(path) as scratch, scratch.open("w", encoding="utf-8") as out:
        out.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        )
        out.writelines([*_keys(nodes, "node"), *_keys(facts, "edge"), '<graph edgedefault="directed">\n'])
        for number, data in zip(nodes[0].to_pylist(), _data(nodes, "node"), strict=True):
            out.write(f'<node id="{number}">{data}</node>\n')
        for source, target, data in zip(
            edges[0].to_pylist(), edges[1].to_pylist(), _data(facts, "edge"), strict=True
        ):
            out.write(f'<edge source="{source}" target="{target}">{data}</edge>\n')
        out.write("</graph>\n</graphml>\n")
