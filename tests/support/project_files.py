"""Writes project files in the XML form, from objects that are given as `Obj`."""

from xml.sax.saxutils import escape, quoteattr

UINT, INT, FLOAT, FRACT, UFRACT, TEXT = range(6)


class Obj:
    """A list among the members becomes a list object, and a dict a map object."""

    def __init__(self, kind, /, **members):
        self.kind, self.members = kind, members


def variable(name, address=None, treat_as=FLOAT, size=4, **members):
    """It is writable, unless `modif_mode` says otherwise."""
    shown = {"show_as": 4} if "value_trf" in members else {}
    fields = {"name": name, "address": address or name, "treat_as": treat_as, "byte_size": size}
    return Obj("CVariable", **fields | {"modif_mode": 1} | shown | members)


def _transform(kind, **coefficients):
    members = {}
    for name, value in coefficients.items():
        is_variable = isinstance(value, Obj)
        members[name] = "a stale name" if is_variable else str(value)
        members[f"var_{name}"] = value if is_variable else None
    return Obj(kind, **members)


def linear(a, b=0):
    return _transform("CNumTrfLinAB", a=a, b=b)


def two_point(x1, y1, x2, y2):
    return _transform("CNumTrfLin2P", x1=x1, y1=y1, x2=x2, y2=y2)


def hyperbolic(a, b, c, d):
    return _transform("CNumTrfHyp", a=a, b=b, c=c, d=d)


def enumeration(name, labels):
    items = [Obj("CEnumItem", name=text, value_min=str(value)) for value, text in labels.items()]
    return Obj("CEnum", name=name, items=items)


def graph(kind, name, curves, **members):
    slots = {f"var{n}_info": Obj("CPrjItemRS_VarInfo", **each) for n, each in enumerate(curves)}
    return Obj(kind, name=name, var_count=len(curves), **slots, **members)


def stimulus(name, target, points, step_ms=20, loops=0):
    points = [
        Obj("CStimulator_Point", stimulator_time=float(time), stimulated_value=str(value))
        for time, value in points
    ]
    members = {"variable": target, "step_time_ms": step_ms, "run_in_loop": loops, "points": points}
    return Obj("CStimulator", name=name, **members)


def command(name, code, messages=(), **members):
    meanings = {n: Obj("CFunction_RetMsg", message=text) for n, text in dict(messages).items()}
    return Obj("CFunction", name=name, code=code, messages=meanings, **members)


def pmpx(variables=(), *, enums=(), files=None, elf=None, **members):
    """Return the file's text. `members` are the document's, and `files` are packed."""
    if enums:
        members["enum_db_man"] = Obj("CEnumList", enums_list=list(enums))
    if elf is not None:
        members["mapfile_list"] = [Obj("CPrjDoc_MapFileInfo", file_name=elf)]
    objects, names = [Obj("CPrjDoc", variables=list(variables), **members)], {}
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        "<xmlarchive>",
        '  <main><member name="document" type="CPrjDoc">ObjId0</member></main>',
        "  <objects>",
    ]
    for number, each in enumerate(objects):  # it grows as members are written
        lines.append(f'    <object name="ObjId{number}" type="{each.kind}">')
        for name, value in each.members.items():
            kind, text = _member(value, objects, names)
            lines.append(f'      <member name="{name}" type="{kind}">{text}</member>')
        lines.append("    </object>")
    lines.append("  </objects>")
    if files:
        packed = (f"<file name={quoteattr(n)}>{data.hex()}</file>" for n, data in files.items())
        lines += ["  <files>", *packed, "  </files>"]
    return "\n".join([*lines, "</xmlarchive>\n"])


def _member(value, objects, names):
    if isinstance(value, list):
        value = Obj("CObList", **{f"item{n}": each for n, each in enumerate(value)})
    elif isinstance(value, dict):
        pairs = ((f"key{n}", f"value{n}") for n in range(len(value)))
        members = zip(sum(pairs, ()), sum(value.items(), ()), strict=True)
        value = Obj("CMapWordToOb", **dict(members))
    if value is None:
        return "CObject_ptr", "NULL"
    if not isinstance(value, Obj):
        return {int: "sint32", float: "real64", str: "string"}[type(value)], escape(str(value))
    if value not in names:
        names[value] = f"ObjId{len(objects)}"
        objects.append(value)
    return "CObject_ptr", names[value]
