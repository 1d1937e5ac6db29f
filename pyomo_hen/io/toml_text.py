"""A problem as TOML that reads like a stream table: one line for each stream."""

import json
import re
from typing import Any

from pyomo_hen.core.problem import Problem
from pyomo_hen.io.schema import problem_to_dict


def problem_to_toml(problem: Problem) -> str:
    # tomli-w spreads any row over 100 characters on many lines, which hides the table.
    data = problem_to_dict(problem)
    periods = data.pop("periods", [])
    lists = {key: value for key, value in data.items() if isinstance(value, list)}
    tables = {key: value for key, value in data.items() if isinstance(value, dict)}
    parts = [_pairs({key: data[key] for key in data if key not in lists | tables})]
    for key, rows in lists.items():
        parts.append([f"{key} = [", *(f"  {_value(row)}," for row in rows), "]"])
    parts += [[f"[{key}]", *_pairs(values)] for key, values in tables.items()]
    parts += [["[[periods]]", *_pairs(period)] for period in periods]
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
    ]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f").removesuffix(".0")
