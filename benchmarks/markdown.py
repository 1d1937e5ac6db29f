"""Printing the benchmarks' tables."""


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def money(value):
    return "none" if value is None else f"{value:,.1f}"


def percent(share):
    return "none" if share is None else f"{share:.2%}"
