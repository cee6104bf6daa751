"""Print results as Markdown."""

import pandas as pd


def markdown(table: pd.DataFrame) -> str:
    """Return a table with its index as the first column."""

    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return "" if value != value else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3f}"

    head = [table.index.name or "", *table.columns]
    rows = [head, ["---"] * len(head), *table.itertuples(name=None)]
    return "\n".join("| " + " | ".join(map(cell, row)) + " |" for row in rows)
