"""Any table or file in, typed columns out."""
