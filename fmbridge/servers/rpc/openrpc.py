"""The method table as an OpenRPC document."""

import inspect
from functools import cache
from typing import Any, get_type_hints

import fmbridge
from fmbridge.servers.rpc.table import METHODS, Method, Parameter
from fmbridge.strict_json import dumps

Schema = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_DATA_TYPES = {bool: "boolean", int: "integer", float: "number", list: "array", dict: "object"}
_FAILURE = {
    "type": "object",
    "required": ["success", "error"],
    "properties": {
        "success": {"const": False},
        "error": {
            "type": "object",
            "required": ["code", "kind", "message"],
            "properties": {
                "code": {"type": "integer", "description": "FreeMASTER Lite's number."},
                "kind": {"type": "string", "description": "A stable word to match on."},
                "message": {"type": "string"},
            },
        },
    },
}


@cache
def encoded_document() -> str:
    return dumps(document())


def document() -> dict[str, Any]:
    shared: dict[str, Schema] = {"Failure": _FAILURE}
    return {
        "openrpc": "1.3.2",
        "info": {
            "title": "fmbridge",
            "version": fmbridge.__version__,
            "description": "Success and failure both travel in `result`, as in FreeMASTER Lite.",
        },
        "methods": [_method(method, shared) for method in in_reading_order()],
        "components": {"schemas": shared},
    }


def in_reading_order() -> list[Method]:
    """By topic and line, whatever was imported first."""
    return sorted(METHODS.values(), key=lambda m: (topic(m), m.handler.__code__.co_firstlineno))


def topic(method: Method) -> str:
    return method.handler.__module__.rpartition(".")[2].replace("_", " ").capitalize()


def _method(method: Method, shared: dict[str, Schema]) -> dict[str, Any]:
    text = inspect.getdoc(method.handler) or ""
    success = {
        "type": "object",
        "required": ["success", "data"],
        "properties": {"success": {"const": True}, "data": _data_schema(method)},
    }
    enveloped = {"oneOf": [success, {"$ref": f"{_SCHEMAS}Failure"}]}
    return {
        "name": method.name,
        "tags": [{"name": topic(method)}],
        "summary": text.partition("\n\n")[0].replace("\n", " "),
        "description": text,
        "x-needs": method.needs.value,
        "paramStructure": "either",
        "params": [
            {"name": each.name, "required": each.required, "schema": _schema(each, shared)}
            for each in method.parameters
        ],
        "result": {"name": "result", "schema": {} if "." in method.name else enveloped},
    }


def _schema(parameter: Parameter, shared: dict[str, Schema]) -> Schema:
    schema = parameter.adapter.json_schema(ref_template=_SCHEMAS + "{model}")
    shared |= schema.pop("$defs", {})
    if isinstance(parameter.default, str | int | float):
        schema["default"] = parameter.default
    return schema


def _data_schema(method: Method) -> Schema:
    """Only the outer type: the rest is in the method's text."""
    returned = get_type_hints(method.handler).get("return")
    outer = getattr(returned, "__origin__", returned)
    if outer is type(None):
        return {"type": "object", "maxProperties": 0}
    if outer is str:
        return {"type": "string"}
    return {"type": _DATA_TYPES[outer]} if outer in _DATA_TYPES else {}
