"""Judges HTTP exchanges by the OpenAPI files in a folder, and prints a verdict for each.

An exchange is a line of input: method, path, request headers and body, status, response headers
and body, with tabs between them and the headers and bodies in hex. The status 0 stands for no
response. Python's email package reads multipart bodies, and jsonschema judges the JSON.

It is stricter than the files, so that a misspelt name cannot pass: an object may have only the
attributes that they list and vendor-specific ones, and an enumeration only the listed values.
But a reference to a file that the folder lacks allows anything.
"""

import base64
import email
import email.message
import json
import pathlib
import re
import sys
import urllib.parse
import uuid
from typing import Any

import jsonschema
import yaml

# A callback has no standard path. These are the ends of ours, and the attributes that offer them.
CALLBACKS = {
    "/deregistration": "deregCallbackUri",
    "/data-change": "callbackReference",
    "/status": "smContextStatusUri",
    "/transfer-failure": "n1n2FailureTxfNotifURI",
}
FORMATS = jsonschema.FormatChecker(formats=())
FORMATS.checks("uuid", ValueError)(lambda text: not isinstance(text, str) or uuid.UUID(text))
FORMATS.checks("byte", ValueError)(
    lambda text: not isinstance(text, str) or base64.b64decode(text, validate=True) is not None
)


class Invalid(Exception):
    pass


class Standard:
    def __init__(self, folder: pathlib.Path) -> None:
        paths = [path for path in folder.glob("*.yaml") if "Nnrf" not in path.name]
        self.files = {p.name: yaml.load(p.read_bytes(), yaml.CSafeLoader) for p in paths}
        for name, document in self.files.items():
            self._make_absolute(document, name)
        self._tighten(self.files)
        self.validator = jsonschema.Draft4Validator({"files": self.files}, format_checker=FORMATS)

    def _make_absolute(self, node: Any, name: str) -> None:
        if isinstance(node, dict) and "$ref" in node:
            file, pointer = node.pop("$ref").split("#")
            if (file or name) in self.files:
                node["$ref"] = f"#/files/{file or name}{pointer}"
        for child in children(node):
            self._make_absolute(child, name)

    def _tighten(self, node: Any) -> None:
        for child in children(node):
            self._tighten(child)
        if not isinstance(node, dict):
            return
        if any("enum" in each for each in node.get("anyOf", ())):
            node["anyOf"] = [each for each in node["anyOf"] if each.keys() & {"enum", "$ref"}]
        parts = [self.follow(each) for each in node.get("allOf", ())]
        if parts and all("properties" in each for each in parts):
            del node["allOf"]
            node["type"] = "object"
            node["properties"] = {k: v for each in parts for k, v in each["properties"].items()}
            node["required"] = [k for each in (node, *parts) for k in each.get("required", ())]
        if node.get("type") == "object" and "properties" in node:
            node["additionalProperties"] = False
            node["patternProperties"] = {r"^vendorSpecific-\d{6}$": {}}
        if node.get("nullable") is True and "type" in node:
            node["type"] = [node["type"], "null"]

    def follow(self, node: Any) -> Any:
        while "$ref" in node:
            steps = node["$ref"].split("/")[2:]
            node = self.files
            for step in steps:
                node = node[step]
        return node

    def check(self, value: Any, schema: Any) -> None:
        error = jsonschema.exceptions.best_match(self.validator.descend(value, schema))
        if error is not None:
            raise Invalid(f"{'/'.join(map(str, error.absolute_path))}: {error.message}")

    def find(self, method: str, path: str) -> tuple[Any, dict[str, str]]:
        """The operation, and the values in its path."""
        offer = CALLBACKS.get(path[path.rfind("/") :]) if "/n1n2-callback/" in path else None
        for document in self.files.values():
            for pattern, item in document["paths"].items():
                root = document["servers"][0]["url"].removeprefix("{apiRoot}")
                found = re.fullmatch(re.sub(r"{(\w+)}", r"(?P<\1>[^/]+)", root + pattern), path)
                if found and method in item:
                    return item[method], found.groupdict()
                for operation in item.values() if offer else ():
                    for callback in dict(operation).get("callbacks", {}).values():
                        for expression, methods in callback.items():
                            if expression.endswith(f"#/{offer}}}") and method in methods:
                                return methods[method], {}
        raise Invalid("no such operation")


def children(node: Any) -> list[Any]:
    return list(node.values()) if isinstance(node, dict) else node if isinstance(node, list) else []


def content_ids(node: Any) -> list[str]:
    own = [node["contentId"]] if isinstance(node, dict) and "contentId" in node else []
    return own + [each for child in children(node) for each in content_ids(child)]


def check_body(standard: Standard, message: email.message.Message, content: Any) -> None:
    media = {name.lower(): each for name, each in content.items()}.get(message.get_content_type())
    if media is None:
        raise Invalid(f"{message.get_content_type()} is not among {list(content)}")
    parts: Any = message.get_payload() if message.is_multipart() else [message]
    if message.defects or not parts[0].get_content_type().endswith("json"):
        raise Invalid(f"a malformed body: {message.defects}")
    value = json.loads(parts[0].get_payload(decode=True))
    schema = media["schema"]
    standard.check(value, schema["properties"]["jsonData"] if message.is_multipart() else schema)
    if sorted(content_ids(value)) != sorted(part["Content-Id"] for part in parts[1:]):
        raise Invalid("the references and the parts differ")
    for part in parts[1:]:
        if part.get_content_type() not in [e["contentType"] for e in media["encoding"].values()]:
            raise Invalid(f"a part of type {part.get_content_type()}")


def check_parameters(standard: Standard, operation: Any, given: dict[str, str]) -> None:
    for parameter in operation.get("parameters", ()):
        text = given.pop(parameter["name"], None)
        if text is None and parameter.get("required"):
            raise Invalid(f"no {parameter['name']}")
        if text is not None and "content" in parameter:
            standard.check(json.loads(text), parameter["content"]["application/json"]["schema"])
        elif text is not None:
            standard.check(text, parameter["schema"])
    if given:
        raise Invalid(f"unknown parameters {list(given)}")


def check_response(
    standard: Standard, operation: Any, status: str, message: email.message.Message
) -> None:
    responses = {str(code): standard.follow(each) for code, each in operation["responses"].items()}
    if status not in responses and (status < "400" or "default" not in responses):
        raise Invalid(f"no status {status}")
    # The default response has no schema, so that of another failure stands in for it.
    response = responses.get(status, responses["500"])
    for name, header in response.get("headers", {}).items():
        if header.get("required") and name not in message:
            raise Invalid(f"no {name}")
    if message.get_payload() or "content" in response:
        check_body(standard, message, response.get("content", {}))


def judge(standard: Standard, line: str) -> None:
    method, target, headers, body, status, reply_headers, reply_body = line.split("\t")
    request = email.message_from_bytes(bytes.fromhex(f"{headers}0d0a{body}"))
    path, _, query = target.partition("?")
    operation, values = standard.find(method.lower(), path)
    given = {name: urllib.parse.unquote(value) for name, value in values.items()}
    check_parameters(standard, operation, given | dict(urllib.parse.parse_qsl(query)))
    expected = operation.get("requestBody", {})
    if body or expected.get("required"):
        check_body(standard, request, expected.get("content", {}))
    if status != "0":
        reply = email.message_from_bytes(bytes.fromhex(f"{reply_headers}0d0a{reply_body}"))
        check_response(standard, operation, status, reply)


def main() -> None:
    standard = Standard(pathlib.Path(sys.argv[1]))
    for line in sys.stdin:
        try:
            judge(standard, line.rstrip("\n"))
            print("valid")
        except (Invalid, json.JSONDecodeError) as error:
            print(str(error)[:400])


if __name__ == "__main__":
    main()
