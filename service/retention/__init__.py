"""How long patients' data stays in the store: changes of retention, and the erasure of one patient."""
