"""Records: a saved fit as plain data, between the file and today's classes.

A format version is a schema of records. Nothing here, or in a version's own module, imports the
rest of the package, so no change to the package can change what a file means.
"""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Record:
    """A tag from a schema, and the fields that the schema lists for it."""

    tag: str
    fields: dict[str, object]


@dataclass(frozen=True)
class ListOf:
    """In a schema: a sequence whose items are all of one kind."""

    item: "Kind"


@dataclass(frozen=True)
class DictOf:
    """In a schema: a dict whose values are all of one kind."""

    item: "Kind"


Kind = str | type | ListOf | DictOf | tuple["Kind", ...]
"""What a field holds: a record with this tag, a Python type, a collection, or one of several."""

Schema = Mapping[str, Mapping[str, Kind]]
"""The fields of each tag."""


class SchemaError(ValueError):
    """A record does not follow its schema."""


def check(record: Record, schema: Schema) -> Record:
    """Return the record if it has exactly the schema's fields, each of the right kind."""
    if record.tag not in schema:
        raise SchemaError(f"there is no record {record.tag!r}")
    kinds = schema[record.tag]
    if record.fields.keys() != kinds.keys():
        raise SchemaError(f"{record.tag} needs the fields {list(kinds)}, not {list(record.fields)}")
    for name, value in record.fields.items():
        if not _is_of_kind(value, kinds[name]):
            found = value.tag if isinstance(value, Record) else type(value).__name__
            raise SchemaError(f"the {name} of {record.tag} cannot be this {found}")
    return record


def with_fields(value: object, added: Mapping[str, dict[str, object]]) -> object:
    """Return the value with the fields `added` for each tag, in every record within it."""
    if isinstance(value, Record):
        fields = {name: with_fields(each, added) for name, each in value.fields.items()}
        return Record(value.tag, fields | added.get(value.tag, {}))
    if isinstance(value, dict):
        return {name: with_fields(each, added) for name, each in value.items()}
    return tuple(with_fields(each, added) for each in value) if isinstance(value, tuple) else value


def _is_of_kind(value: object, kind: Kind) -> bool:
    if isinstance(kind, tuple):
        return any(_is_of_kind(value, option) for option in kind)
    if isinstance(kind, str):
        return isinstance(value, Record) and value.tag == kind
    if isinstance(kind, ListOf):
        return isinstance(value, tuple | list) and all(_is_of_kind(v, kind.item) for v in value)
    if isinstance(kind, DictOf):
        return isinstance(value, dict) and all(_is_of_kind(v, kind.item) for v in value.values())
    return isinstance(value, kind)
