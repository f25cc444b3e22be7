"""`mzlore store` and `mzlore sql`."""

from typing import Annotated, Any

import typer

from mzlore.cli.shell import lists_rows, open_store


@lists_rows
def sql(
    ctx: typer.Context, query: Annotated[str, typer.Argument(help="One SELECT, in DuckDB's dialect.")]
) -> Any:
    """Query studies, samples, features, observations, bins, records, runs, versions, methods and events.

    Example: mzlore sql "SELECT organ, count(*) FROM samples GROUP BY organ"
    """
    return open_store(ctx).sql(query)
