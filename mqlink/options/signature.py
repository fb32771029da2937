"""The signature that `help` and a notebook's completion show for a class of options."""

from annotationlib import Format
from collections.abc import Sequence
from inspect import Parameter, Signature, signature

from pydantic import BaseModel
from pydantic.fields import FieldInfo


def _default_of(field: FieldInfo | None) -> object:
    if field is None:  # a key that the class's own `__init__` reads
        return None
    if field.is_required():
        return Parameter.empty
    if field.default_factory is not None:
        return ...
    return field.default


def signature_of(cls: type[BaseModel], positional: Sequence[str], keys: Sequence[str]) -> Signature:
    """The arguments that `__init__` names, and then the keys that it takes through `*arguments` and `**keywords`.

    Types are left out, since they spell out every validator.
    """
    _self, *declared = signature(cls.__init__, annotation_format=Format.FORWARDREF).parameters.values()
    kinds = {parameter.kind for parameter in declared}
    shown = {
        parameter.name: parameter.replace(annotation=Parameter.empty)
        for parameter in declared
        if parameter.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
    }
    fields = {field.alias or name: field for name, field in cls.model_fields.items()}

    if Parameter.VAR_POSITIONAL in kinds and not shown:
        has_default = False
        for key in positional:
            default = _default_of(fields.get(key))
            # A signature cannot have a required argument after an optional one, except as a keyword.
            if key not in fields or (has_default and default is Parameter.empty):
                break
            has_default = default is not Parameter.empty
            shown[key] = Parameter(key, Parameter.POSITIONAL_OR_KEYWORD, default=default)

    if Parameter.VAR_KEYWORD in kinds:
        for key in keys:
            shown.setdefault(key, Parameter(key, Parameter.KEYWORD_ONLY, default=_default_of(fields.get(key))))
    return Signature(list(shown.values()))
