"""A call of a function that no test gives data to, made after the call of one with a like signature."""

from __future__ import annotations

from dataclasses import replace

from bridge.library.learning.interface import Interface
from bridge.library.learning.roles import Role, is_length, names_a_path
from bridge.library.learning.steps import Constant, Data, Length, Output, Step, Value
from bridge.library.planning.plans import Part
from passes.tracing.declarations import Form, Function, Type


def like_step(function: Function, model: Part, interface: Interface) -> Step | None:
    """None unless each of its parameters has one of that type in the model, or is a number that can be zero."""
    old, roles = model.step, interface.roles(function)
    if function.is_variadic or function.form is not old.function.form or function.form is Form.CONSTRUCTOR:
        return None
    if len(model.inputs) != 1 or model.rooms or model.feeding or (model.after[-1:] and model.after[-1].inputs):
        return None
    unused = dict(enumerate(old.function.parameters))
    sources: list[int | None] = []
    for parameter in function.parameters:
        same = (n for n, one in unused.items() if _key(one.type) == _key(parameter.type))
        sources.append(source := next(same, None))
        if source is not None:
            del unused[source]
        elif not parameter.type.is_number or is_length(parameter):
            return None
    values: list[Value] = []
    for index, (parameter, source) in enumerate(zip(function.parameters, sources, strict=True)):
        value = Constant(0, parameter.type) if source is None else old.values[source]
        if isinstance(value, Length):
            if value.of not in sources:
                return None
            value = replace(value, of=sources.index(value.of))
        elif isinstance(value, Data):
            has_length = index in roles and roles[index].length is not None
            if has_length != (value.role in (Role.COUNTED, Role.RANGE)) or value.is_adopted:
                return None
            value = replace(value, type=parameter.type, name=parameter.name)
            if value.role is Role.FILE and index in roles and roles[index].role is Role.TEXT:
                value = value if names_a_path(parameter) else replace(value, role=Role.TEXT, is_terminated=True)
        elif isinstance(value, Output) or (isinstance(value, Constant) and value.type.is_number):
            if isinstance(value, Output) or is_length(parameter):
                return None
            value = Constant(0, parameter.type)
        values.append(value)
    if not any(isinstance(value, Data) for value in values):
        return None
    seen = [old.call.arguments[source or 0] for source in sources]
    made = Step(function, replace(old.call, arguments=seen, after={}), values)
    if old.result and _key(function.result) == _key(old.function.result):
        made.products[len(values)] = replace(old.result, origin=made)
    return made


def _key(declared: Type) -> object:
    if declared.element:
        return declared.element.size or 1, "bytes"
    return declared.standard or declared.object_name or declared.spelling.replace("const ", "")
