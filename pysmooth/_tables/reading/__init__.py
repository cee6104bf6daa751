"""Read tables as people save them. Libraries split the cells, and the judgement is here."""
