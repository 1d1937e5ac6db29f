"""A flowsheet's heaters and coolers as a network's streams. Nothing here imports IDAES."""
