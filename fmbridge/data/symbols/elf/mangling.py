"""From the linker's name of a variable to the one in the source (Itanium C++ ABI, section 5.1).

A name with template arguments stays as the linker spells it.
"""

import re

_LENGTH = re.compile(r"L?(B?)([1-9]\d{0,3})")
_LAST_OF_LOCAL = re.compile(r"E([1-9]\d{0,3})(?=([A-Za-z_]\w*))")
_DISCRIMINATOR = re.compile(r"(_\d|__\d+_)?")
_STATIC_OF_CLANG = re.compile(r"([A-Za-z_]\w*)\.([A-Za-z_]\w*)")
_HIDDEN_BY_LTO = re.compile(r"\.(lto_priv|llvm)\.\d+$")


def source_name(spelled: str) -> tuple[str, str]:
    """Return the function that a static variable belongs to, or "", and the variable's name."""
    spelled = _HIDDEN_BY_LTO.sub("", spelled)
    if spelled.startswith("_ZZ"):
        function, _ = _names(spelled[3:])
        for match in _LAST_OF_LOCAL.finditer(spelled):
            length = int(match[1])
            name, rest = match[2][:length], spelled[match.end() + length :]
            if function and len(name) == length and _DISCRIMINATOR.fullmatch(rest):
                return function[-1], name
    elif spelled.startswith("_Z"):
        names, rest = _names(spelled[2:])
        if names and rest == ("E" if spelled[2] == "N" else ""):
            return "", "::".join(names)
    elif static := _STATIC_OF_CLANG.fullmatch(spelled):
        return static[1], static[2]
    return "", spelled


def _names(text: str) -> tuple[list[str], str]:
    """Return the namespaces, classes and name at the start of `text`, and what follows them."""
    is_nested = text.startswith("N")
    text = text[1:].lstrip("KVr") if is_nested else text
    names = ["std"] if text.startswith("St") else []
    text, most = text.removeprefix("St"), len(names) + 1
    while match := _LENGTH.match(text):
        is_tag, end = match[1], match.end() + int(match[2])
        if end > len(text) or not (is_tag or is_nested or len(names) < most):
            break
        name, text = text[match.end() : end], text[end:]
        if not is_tag and not name.startswith("_GLOBAL__N"):  # the anonymous namespace
            names.append(name)
    return names, text
