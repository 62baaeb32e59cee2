"""The public interface as plain data: each name, with its parameters in order."""

import dataclasses
import inspect

import midrank as mr


def parameters(function):
    """Each as its name, its kind, and its default's repr if it has one."""
    return [
        [each.name, each.kind.name.lower(), *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def _of_class(name, cls):
    is_record = dataclasses.is_dataclass(cls) or hasattr(cls, "_fields")
    yield name, parameters(cls) if is_record else None
    ours = [base for base in cls.__mro__ if base.__module__.startswith("midrank")]
    for member in sorted({member for base in ours for member in vars(base)}):
        value = getattr(cls, member, None)
        if member in ("__iter__", "__getitem__") or not member.startswith("_"):
            yield f"{name}.{member}", parameters(value) if inspect.isfunction(value) else None


def _of_module(prefix, module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from _of_module(f"{name}.", value)
        elif inspect.isclass(value):
            yield from _of_class(prefix + name, value)
        else:
            yield prefix + name, parameters(value) if callable(value) else None


def current():
    """None stands for a name that is not called."""
    return dict(_of_module("", mr))
