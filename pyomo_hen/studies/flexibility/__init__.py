"""Networks that keep working: the flexibility index, and flexible synthesis."""
