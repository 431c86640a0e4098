"""Linear differential operators, their solutions and integrals. Knows no risk theory."""
