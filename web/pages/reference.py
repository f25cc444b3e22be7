"""The OpenAPI description as a page that needs no script."""

from collections.abc import Mapping
from typing import Any, TypedDict

from mzlore.kb.formats.columns import BOOL, TEXT, table_of
from mzlore.web.parts.layout import Link, Links, Page, Section, table


class Schema(TypedDict, total=False):
    """The keywords of JSON Schema that the page reads."""

    type: str
    description: str
    default: object
    enum: list[str]
    items: "Schema"
    anyOf: list["Schema"]


Parameter = TypedDict("Parameter", {"name": str, "in": str, "required": bool, "schema": Schema})
_COLUMNS = {"name": TEXT, "in": TEXT, "type": TEXT, "required": BOOL, "default": TEXT, "meaning": TEXT}


def _kind(schema: Schema) -> str:
    if "anyOf" in schema:
        return " or ".join(_kind(choice) for choice in schema["anyOf"] if choice.get("type") != "null")
    if "enum" in schema:
        return ", ".join(schema["enum"])
    return f"{_kind(schema['items'])}, repeatable" if "items" in schema else str(schema.get("type", ""))


def _row(parameter: Parameter) -> dict[str, str | bool | None]:
    schema = parameter["schema"]
    default = schema.get("default")
    return {
        "name": parameter["name"],
        "in": parameter["in"],
        "type": _kind(schema),
        "required": parameter["required"],
        "default": None if default in (None, []) else str(default),
        "meaning": schema.get("description"),
    }


def reference(openapi: Mapping[str, Any]) -> Page:
    sections = [Section("", [Links([Link("openapi.json", "/openapi.json")])], openapi["info"]["description"])]
    for path, operations in openapi["paths"].items():
        for verb, operation in operations.items():
            given: list[Parameter] = list(operation.get("parameters", ()))
            if body := operation.get("requestBody"):
                model = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                described = openapi["components"]["schemas"][model]
                for name, schema in described["properties"].items():
                    required = name in described.get("required", ())
                    given.append({"name": name, "in": "JSON body", "required": required, "schema": schema})
            rows = table_of([_row(parameter) for parameter in given], **_COLUMNS)
            parameters = table(rows, "It takes no parameters.")
            sections.append(Section(f"{verb.upper()} {path}", [parameters], operation["description"]))
    return Page("JSON API", sections, f"OpenAPI {openapi['openapi']}")
