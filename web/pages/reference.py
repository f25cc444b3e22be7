"""The OpenAPI description as a page that needs no script."""

from typing import Any

from mzlore.kb.formats.columns import BOOL, TEXT, table_of
from mzlore.web.layout import Link, Links, Page, Section, table


def _kind(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return " or ".join(_kind(own) for own in schema["anyOf"] if own.get("type") != "null")
    if "enum" in schema:
        return ", ".join(schema["enum"])
    return f"{_kind(schema['items'])}, repeatable" if "items" in schema else str(schema.get("type", ""))


def reference(openapi: dict[str, Any]) -> Page:
    sections = [Section("", [Links([Link("openapi.json", "/openapi.json")])], openapi["info"]["description"])]
    for path, operations in openapi["paths"].items():
        for verb, operation in operations.items():
            given = list(operation.get("parameters", ()))
            if body := operation.get("requestBody"):
                model = body["content"]["application/json"]["schema"]["$ref"].rpartition("/")[2]
                fields = openapi["components"]["schemas"][model]["properties"]
                given += [
                    {"name": n, "in": "JSON body", "required": False, "schema": s} for n, s in fields.items()
                ]
            rows = [
                own
                | {"type": _kind(own["schema"]), "meaning": own["schema"].get("description")}
                | {
                    "default": None
                    if (default := own["schema"].get("default")) in (None, [])
                    else str(default)
                }
                for own in given
            ]
            columns = {
                "name": TEXT,
                "in": TEXT,
                "type": TEXT,
                "required": BOOL,
                "default": TEXT,
                "meaning": TEXT,
            }
            parameters = table(table_of(rows, **columns), "It takes no parameters.")
            sections.append(Section(f"{verb.upper()} {path}", [parameters], operation["description"]))
    return Page("JSON API", sections, f"OpenAPI {openapi['openapi']}")
