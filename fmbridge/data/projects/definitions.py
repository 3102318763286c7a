"""A project's items, as the desktop tool's `Get...Definition` calls give them.

The keys are the project file's own. Pages were seen to use those for graphs and enumerations.
"""

from collections.abc import Iterable
from typing import Any

from fmbridge.data.projects.model import (
    ArrayViewer,
    Block,
    Curve,
    Graph,
    Item,
    Label,
    Lane,
    Pipe,
    Project,
    Recorder,
    Scope,
    Stimulus,
)

Definition = dict[str, Any]

_ITEM_KINDS = {
    "Oscilloscope": Scope,
    "Recorder": Recorder,
    "ArrayViewer": ArrayViewer,
    "Pipe": Pipe,
    "WatchBlock": Block,
}


def find(project: Project, kind: str, name: str) -> Definition | None:
    """`name` is an item's name or its path. `kind` is as in the call's name."""
    if kind == "Enum":
        labels = project.enumerations.get(name)
        return None if labels is None else enumeration(name, labels)
    if kind == "Stimulator":
        return next((_stimulus(each) for each in project.stimuli if each.name == name), None)
    path = name.strip("/")
    items = [item for item in project.items() if isinstance(item, _ITEM_KINDS[kind])]
    by_path = (i for i in items if path in (i.path, f"{project.root.name}/{i.path}"))
    item = next(by_path, None) or next((i for i in items if i.name == name), None)
    return None if item is None else {"name": item.name, "href": item.page} | _contents(item)


def enumeration(name: str, labels: Iterable[Label]) -> Definition:
    items = [
        {"name": each.text, "value_min": each.low}
        | ({} if each.high == each.low else {"value_max": each.high})
        for each in labels
    ]
    return {"name": name, "items": items}


def _stimulus(stimulus: Stimulus) -> Definition:
    return {
        "name": stimulus.name,
        "variable": stimulus.variable,
        "step_time_ms": stimulus.step_ms,
        "run_in_loop": stimulus.loops,
        "points": [{"stimulator_time": t, "stimulated_value": y} for t, y in stimulus.points],
    }


def _contents(item: Item) -> Definition:
    match item:
        case Block():
            return {"watch_variables": list(item.watch), "watch_functions": list(item.commands)}
        case Scope():
            return _graph(item) | {"scope_period": item.period_s, "scope_x_width": item.width_s}
        case Recorder():
            return _graph(item) | {
                "rec_id": item.index,
                "rec_time_base": item.divider - 1,
                "rec_total_samples": item.samples,
                "trig_pretrigger": item.pretrigger,
                "trig_arun": item.repeats,
            }
        case ArrayViewer():
            return _graph(item) | {"array_count": item.length}
    assert isinstance(item, Pipe)
    return {"pipe_port": item.port}


def _graph(graph: Graph) -> Definition:
    return {
        "graph_type": int(graph.x_variable is not None),
        "xvar": graph.x_variable,
        "var_info": [_curve(curve, graph) for curve in graph.curves],
        "yblock_info": [_lane(lane) for lane in graph.lanes],
    }


def _curve(curve: Curve, graph: Graph) -> Definition:
    color = int.from_bytes(bytes.fromhex(curve.color[1:]), "little")
    definition = {
        "variable": curve.variable,
        "visible": curve.visible,
        "color": color,
        "y_block": curve.lane,
    }
    for trigger in graph.triggers if isinstance(graph, Recorder) else ():
        if trigger.variable == curve.variable:
            definition |= {
                "trg_mode": 2 if trigger.mode == "level" else 1,
                "trg_rising": trigger.rising,
                "trg_falling": trigger.falling,
                "trg_threshold": trigger.threshold,
            }
    return definition


def _lane(lane: Lane) -> Definition:
    definition: Definition = {"join_class": lane.group}
    for side, axis in (("l", lane.left), ("r", lane.right)):
        definition[f"{side}axis_label"] = axis.label
        for end, limit in (("min", axis.minimum), ("max", axis.maximum)):
            definition |= {f"{side}axis_{end}": limit or 0, f"{side}axis_{end}_auto": limit is None}
    return definition
