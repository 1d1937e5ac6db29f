"""Stream tables as people keep them, read by the meaning of their headers.

`sheets` gives cells, `layout` finds the tables among them, and `problem` says what they mean.
"""
