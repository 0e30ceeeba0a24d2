"""The saved format is what docs/format.md says, whatever the code's fields are called."""

import re
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints

from dmlcont.keys import key
from dmlcont.results.base import KINDS
from dmlcont.results.storage.codec import decode, encode

PAGE = (Path(__file__).parents[2] / "docs" / "format.md").read_text("utf-8")


def keys_of(kind, seen):
    if kind in seen:
        return set()
    seen.add(kind)
    own = {each.metadata["key"] for each in fields(kind)} if is_dataclass(kind) else set()
    parts = get_type_hints(kind).values() if is_dataclass(kind) else get_args(kind)
    return own.union(*(keys_of(part, seen) for part in parts))


def test_the_page_lists_every_kind_and_key_and_no_other():
    saved = set().union(*(keys_of(r, set()) for kind in KINDS.values() for r in kind._records))
    tables = PAGE[PAGE.index("## What every result has") :]
    rows = (line.split("|")[1] for line in tables.splitlines() if line.startswith("| `"))
    assert {name for row in rows for name in re.findall(r"`(\w+)`", row)} == saved
    assert all(f'`"{kind}"`' in PAGE for kind in KINDS)


def test_a_field_can_be_renamed_and_added():
    @dataclass
    class Before:
        old_name: float = key("size")

    @dataclass
    class After:
        new_name: float = key("size")
        later: int = key("count", 3)

    assert decode(After, encode(Before(1.5)), "content") == After(1.5, 3)
